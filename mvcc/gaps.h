/*
 * The revisions that a replica missed, because the cluster compacted them before they arrived.
 * Each call needs the keyspace's lock.
 */
#pragma once

#include "mvcc/index/ordered_map.h"
#include "store/store.h"

#define GAP_PREFIX BYTES("gap")

/* Events are missing from `first` to `resumed`, both included. The tree at `resumed` is whole. */
struct gap {
	int64_t first;
	int64_t resumed;
};

/* Private to gaps.c. */
struct gaps {
	struct ordered_map by_resumed;
};

void gaps_init(struct gaps *gaps);
void gaps_free(struct gaps *gaps);
/* For opening: takes a row under GAP_PREFIX. ERR_CORRUPT if it is damaged. */
enum error gaps_load_row(struct gaps *gaps, struct bytes key, struct bytes stored);

/* The first gap that resumes at or after `revision`, or NULL. */
const struct gap *gaps_first_from(const struct gaps *gaps, int64_t revision);
/* The gap that leaves the tree at `revision` unreadable, or NULL. */
const struct gap *gaps_covering(const struct gaps *gaps, int64_t revision);

/* These two change memory alone, and the two below add the same change to a batch. */
enum error gaps_add(struct gaps *gaps, struct gap gap);
void gaps_remove(struct gaps *gaps, struct gap gap);
void gap_put_row(struct store_batch *batch, struct gap gap);
void gap_delete_row(struct store_batch *batch, struct gap gap);
