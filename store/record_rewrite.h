/*
 * What deleting records and packing them share, for the files of store/ alone. Both replace rows of
 * TABLE_REVISIONS, so they take turns under one lock.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "store/record_block.h"
#include "store/store.h"

/* The revisions in which records were deleted. Empty if `last` is 0. */
struct revision_span {
	int64_t first;
	int64_t last;
};

struct record_rewrites {
	_Atomic int64_t packed_hint; /* records up to this revision are likely to be in blocks */

	pthread_mutex_t lock;	      /* guards the rest; comes before the blobs' lock */
	struct revision_span deleted; /* since the packer last emptied it */
};

/* The row of TABLE_META that holds the revision before which the packer has nothing to do. */
#define PACKED_KEY BYTES("packed")

/* 0 if the row is missing or damaged, since it only saves work. */
enum error packed_revision_read(struct store *store, int64_t *revision);
void packed_revision_put(struct store_batch *batch, int64_t revision);

/* Adds the writer's records to a batch as one block, if it has any. */
enum error record_block_put(struct store_batch *batch, struct block_writer *writer);

/* What record_table_delete and record_table_blank leave in a batch. */
struct record_deletion {
	struct revision at;
	bool tombstone;
	bool leaves_marker;
};

/* As store_write, for a batch that deletes records. */
enum error record_deletions_write(struct store *store, const struct store_batch *batch,
				  uint64_t *ticket);
