/* One version of one key, and its stored form: protobuf with a checksum. */
#pragma once

#include <time.h>

#include "store/base/buffer.h"
#include "store/base/hash_table.h"
#include "store/content.h"

/* A row's place in history: the revision, and the position of the change within it. */
struct revision {
	int64_t main;
	int64_t sub;
};

static inline int revision_compare(struct revision a, struct revision b)
{
	return a.main != b.main ? (a.main > b.main) - (a.main < b.main)
				: (a.sub > b.sub) - (a.sub < b.sub);
}

/* What a file system keeps beside a value. A `mode` of 0 means that the key has none of it. */
struct file_attrs {
	uint32_t mode; /* with the file type bits */
	uint32_t uid;
	uint32_t gid;
	uint32_t links;	  /* the number of hard links as of this revision; 0 means 1 */
	uint64_t file_id; /* the inode number; 0 if it has none of its own */
	uint64_t device;
	struct timespec atime;
	struct timespec mtime;
	struct timespec ctime;
	struct bytes target; /* of a symlink */
	struct bytes xattrs; /* opaque here */
};

/* An inode number made from a hash. It is above all that are handed out in order, and positive. */
static inline uint64_t file_id_derive(struct bytes from, uint64_t seed)
{
	return hash_bytes(from, seed) >> 2 | UINT64_C(1) << 62;
}

#define AUTHOR_UNKNOWN UINT32_MAX

/* Borrows all that it points to. A tombstone has `key`, `at`, `time_ms`, `action` and `author`. */
struct record {
	struct bytes key;
	struct revision at; /* `at.main` is etcd's mod_revision */
	int64_t create_revision;
	int64_t version;
	int64_t lease;
	struct value value;
	struct file_attrs attrs;
	/*
	 * Usually 0. Else the revision that last put all the names of this hard-linked file, whose
	 * links and unlinks since then have put only some. See mvcc/links.h.
	 */
	int64_t linked_since;
	int64_t time_ms; /* of the revision, since 1970; 0 if unknown */
	int64_t action;	 /* the first revision of its action (mvcc/action.h); 0 if it has none */
	uint32_t author; /* a uid */
	bool tombstone;
	bool dropped; /* a marker: a tombstone in the place of versions that were dropped */
};

/*
 * Returns false to end the visit. The record is valid until the visitor returns. No lock is held,
 * so the visitor may call the store or the keyspace.
 */
typedef bool record_visitor(void *context, const struct record *record);

/* A record with the memory that it points into. Zero it first; it can be filled many times. */
struct row {
	struct record record;
	struct buffer memory;
};

enum error row_set(struct row *row, const struct record *record);
void row_free(struct row *row);

/* The key of a row: big-endian main and sub, and a mark on a tombstone. */
struct row_key {
	uint8_t data[13];
	uint8_t size;
};

/* `at.sub` is taken to lie between 0 and UINT32_MAX. */
struct row_key row_key_of(struct revision at, bool tombstone);
bool row_key_parse(struct bytes key, struct revision *at, bool *tombstone);

static inline struct bytes row_key_bytes(const struct row_key *key)
{
	return bytes_of(key->data, key->size);
}

/* Appends the value under which TABLE_REVISIONS holds a record. row_key_of gives the key. */
void record_encode(const struct record *record, struct buffer *out);

/*
 * Decodes a stored record and verifies its checksum. ERR_CORRUPT names the revision. `stored` must
 * either lie outside `row->memory` or be the whole of it.
 */
enum error record_decode(struct bytes key, struct bytes stored, struct row *row);

/* ERR_CORRUPT, with a message that names the place unless that is zero. */
enum error record_fail_damaged(struct revision at);

enum record_health {
	RECORD_SOUND,
	RECORD_DAMAGED, /* only `key`, `at` and `tombstone` are known */
	RECORD_LOST,	/* nothing in it can be trusted */
};

/*
 * Verifies a record and reads only what an index needs, several times faster than record_decode. It
 * leaves out the author, the action, the attributes and the value, except for `value.blob`. The
 * record borrows from `stored`.
 */
enum record_health record_peek(struct bytes key, struct bytes stored, struct record *record);
