/*
 * The keys that revfs keeps in a cluster for itself, all under one prefix. A file whose attributes
 * are not the defaults has them in a side key, which is put in the same transaction as its value.
 */
#pragma once

#include "mvcc/mvcc.h"

#define HIDDEN_PREFIX ".revfs/"
#define SIDE_PREFIX HIDDEN_PREFIX "attrs:" /* then the file's key */
#define FENCE_KEY HIDDEN_PREFIX "fence"
#define RECEIPT_KEY HIDDEN_PREFIX "receipt"

/* The uid or gid that stands for the owner of whichever mount reads it. */
#define MOUNT_OWNER UINT32_MAX

static inline bool key_is_hidden(struct bytes key)
{
	return bytes_has_prefix(key, BYTES(HIDDEN_PREFIX));
}

/* Finds the key of the file that a side key belongs to. False if `key` is not a side key. */
bool side_key_subject(struct bytes key, struct bytes *subject);

/* The side keys of the keys in `range`. The result borrows from `memory`, which this replaces. */
enum error side_key_range(struct key_range range, struct buffer *memory, struct key_range *sides);

enum side_need {
	SIDE_NONE,     /* the attributes are the defaults */
	SIDE_IDENTITY, /* they differ only as a renamed file's do: in its number and times */
	SIDE_NEEDED,
};

/* A time whose tv_nsec is UTIME_OMIT stands for that of the revision, and is a default. */
enum side_need side_key_need(struct bytes key, const struct file_attrs *attrs);

/* Fills an empty buffer with the value of a side key. */
void side_key_encode(const struct file_attrs *attrs, struct buffer *out);

/*
 * Gives `file` its attributes from `side`, which is the newest version of its side key as of the
 * file's revision. The attributes borrow from the side key's value. A side key that is older than
 * the file's creation, or that cannot be parsed, gives none. `now_ms` is the time of the revision.
 */
void side_key_apply(struct record *file, const struct record *side, int64_t now_ms);
