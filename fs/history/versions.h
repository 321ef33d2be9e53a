/* Reading one key at any revision, without keeping a view open. Needs no lock. */
#pragma once

#include "mvcc/history.h"

/* Points `*record` into `row`, or sets it to NULL if the key did not exist at `revision`. */
enum error version_at(struct mvcc *mvcc, struct bytes key, int64_t revision, struct row *row,
		      const struct record **record);

enum error version_exists(struct view *view, struct bytes key, bool *exists);

/* Whether the key is missing at `revision` only because its version was purged or excluded. */
enum error version_was_dropped(struct mvcc *mvcc, struct bytes key, int64_t revision,
			       bool *dropped);

/*
 * Sets `*deleted` to the revision of the key's tombstone if that is its newest row, and
 * else to 0.
 */
enum error version_deleted_at(struct mvcc *mvcc, struct bytes key, int64_t revision,
			      int64_t *deleted);

/* Whether any key other than `prefix` itself starts with it. */
enum error version_has_children(struct mvcc *mvcc, struct bytes prefix, int64_t revision,
				bool *found);

static inline bool key_is_directory(struct bytes key)
{
	return bytes_ends_with(key, '/');
}

/* The key of the directory that holds a key. It is empty if there is none. */
static inline struct bytes key_parent(struct bytes key)
{
	size_t size = key.size - key_is_directory(key);
	while (size > 0 && key.data[size - 1] != '/')
		size--;
	return bytes_of(key.data, size);
}

/* Its last component, with the slash if it is a directory's. */
static inline struct bytes key_name(struct bytes key)
{
	return bytes_after(key, key_parent(key).size);
}
