/*
 * A transaction's read set, and its validation. If every read gives the same result at a later
 * revision, the transaction could as well have run at that revision, and so can commit there.
 */
#pragma once

#include "fs/tree/tree.h"
#include "mvcc/index/ordered_map.h"

struct read_set {
	struct ordered_map kinds;   /* key or prefix: a bit for each enum read_kind */
	struct ordered_map deleted; /* the keys that the transaction deletes, with no values */
};

void read_set_init(struct read_set *reads);
void read_set_free(struct read_set *reads);
enum error read_set_add(struct read_set *reads, enum read_kind kind, struct bytes key);

static inline bool read_kinds_have(const uint8_t *kinds, enum read_kind kind)
{
	return (*kinds >> kind & 1) != 0;
}

/* Adds what the transaction's net writes rely on. `root` is the mount's prefix. */
enum error read_set_add_writes(struct read_set *reads, struct bytes root,
			       const struct change *change);

/* ERR_CONFLICT, with a message that names a path, unless each read gives the same in both views. */
enum error read_set_validate(const struct read_set *reads, struct bytes root, struct view *then,
			     struct view *now);

/* The revision that last changed a key, or 0 if it is missing. */
enum error txn_modified(struct view *view, struct bytes key, int64_t *revision);

/*
 * Sets `keys` to a byte_list of the keys whose existence confirms a read of a directory. If it was
 * `listed`, that is the first key below each of its names. Otherwise it is the first key with the
 * prefix. Keys that the transaction deletes are skipped.
 */
enum error read_set_proof_keys(const struct read_set *reads, struct view *view, struct bytes prefix,
			       bool listed, struct buffer *keys);
