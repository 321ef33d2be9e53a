/*
 * What a transaction relies on, and whether that still holds. A transaction whose every read gives
 * the same answer at a later revision could as well have run there, at once.
 */
#pragma once

#include "fs/tree/tree.h"
#include "mvcc/index/ordered_map.h"

struct read_set {
	struct ordered_map sightings; /* key or prefix: a bit for each enum read_kind */
	struct ordered_map deleted;   /* the keys that the transaction deletes: nothing */
};

void read_set_init(struct read_set *reads);
void read_set_free(struct read_set *reads);
enum error read_set_add(struct read_set *reads, enum read_kind sighting, struct bytes key);

static inline bool txn_saw(const uint8_t *sightings, enum read_kind sighting)
{
	return (*sightings >> sighting & 1) != 0;
}

/* Adds what the transaction's net writes rely on. `root` is the mount's prefix. */
enum error read_set_add_writes(struct read_set *reads, struct bytes root,
			       const struct change *change);

/* ERR_CONFLICT, with a sentence that names a path, unless both views give the same answers. */
enum error read_set_validate(const struct read_set *reads, struct bytes root, struct view *then,
			     struct view *now);

/* The revision that last changed a key, or 0 if it is missing. */
enum error txn_modified(struct view *view, struct bytes key, int64_t *revision);

/*
 * Replaces `keys` by a byte_list of the keys that prove what was seen of a prefix: the first below
 * each name in the directory or, unless it was listed, the first of all. Keys that the transaction
 * deletes prove nothing.
 */
enum error txn_reads_proofs(const struct read_set *reads, struct view *view, struct bytes prefix,
			    bool listed, struct buffer *keys);
