/*
 * The one way in which versions leave the store, for compaction, thinning, exclusion and purging.
 *
 * 1. A put is *unseen* if no readable revision shows it. It is deleted.
 * 2. A past put is *unwanted* if it is purged, or its key is excluded. It is dropped although
 *    revisions show it, unless an open view does.
 * 3. The first of a run of dropped puts becomes a *marker*, so that no older version shows in their
 *    place, and so that the key does not seem to have been deleted. The rest of the run is deleted.
 * 4. Below the compact revision, a tombstone stays only while the put or marker before it does.
 * 5. A key that would be left with nothing but a marker and its deletion goes altogether.
 *
 * Each call needs the compaction's lock and the keyspace's.
 */
#pragma once

#include "mvcc/head.h"
#include "mvcc/mvcc.h"

/* One batch of deletions. Set the first three fields, and zero the rest. */
struct pruning {
	int64_t compacted; /* no revision below it is readable, unless it is pinned */
	int64_t limit;	   /* later rows wait for a later batch, except those of an excluded key */
	int64_t purged;	   /* the revision of the version to purge, or 0 */

	int64_t deleted;
	int64_t latest;	       /* the last readable revision that loses a row */
	struct buffer actions; /* of such rows, as int64_t */

	/* Why the last key still has an unwanted put: */
	int64_t held_by; /* the revision of a view that shows it, or 0 */
	bool damaged;
	bool unfinished; /* the batch is full */
};

/* Plans the deletions of a key's rows. Call it once for each key of a batch. */
enum error prune_key(struct mvcc *mvcc, struct pruning *pruning, struct bytes key);

/* Writes the batch with `head`, unless `error` says that planning it failed. Frees `pruning`. */
enum error pruning_write(struct mvcc *mvcc, struct pruning *pruning, struct head head,
			 enum error error);
