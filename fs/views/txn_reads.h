/*
 * What a transaction relies on, and whether that still holds. A transaction whose every read gives
 * the same answer at a later revision could as well have run there, at once.
 */
#pragma once

#include "fs/tree/tree.h"
#include "mvcc/ordered_map.h"

struct txn_reads {
	struct ordered_map sightings; /* key or prefix: a bit for each enum sighting */
	struct ordered_map deleted;   /* the keys that the transaction deletes: nothing */
};

void txn_reads_init(struct txn_reads *reads);
void txn_reads_free(struct txn_reads *reads);
enum error txn_reads_add(struct txn_reads *reads, enum sighting sighting, struct bytes key);

static inline bool txn_saw(const uint8_t *sightings, enum sighting sighting)
{
	return (*sightings >> sighting & 1) != 0;
}

/* Adds what the transaction's net writes rely on. `root` is the mount's prefix. */
enum error txn_reads_add_writes(struct txn_reads *reads, struct bytes root,
				const struct change *change);

/* ERR_CONFLICT, with a sentence that names a path, unless both views give the same answers. */
enum error txn_reads_validate(const struct txn_reads *reads, struct bytes root, struct view *then,
			      struct view *now);

/* The revision that last changed a key, or 0 if it is missing. */
enum error txn_modified(struct view *view, struct bytes key, int64_t *revision);

/*
 * Replaces `keys` by a byte_list of the keys that prove what was seen of a prefix: the first below
 * each name in the directory or, unless it was listed, the first of all. Keys that the transaction
 * deletes prove nothing.
 */
enum error txn_reads_proofs(const struct txn_reads *reads, struct view *view, struct bytes prefix,
			    bool listed, struct buffer *keys);
