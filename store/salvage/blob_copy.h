/* Copies blobs into a new store as they are stored, so that what they shared stays shared. */
#pragma once

#include "store/store.h"

/* Zero it and set the first three fields. Nothing else may add blobs to `target`. */
struct blob_copier {
	struct store *source;
	struct store *target;
	const struct progress *progress;

	uint64_t highest_id;
	struct buffer row;
	struct buffer stored;
	struct store_batch batch;
};

/* Copies a blob under its id, unless the target has it. `*lost` if some of it cannot be read. */
enum error blob_copy(struct blob_copier *copier, uint64_t id, bool *lost);

/* Call it after the last copy, or the target does not open again. */
enum error blob_copier_finish(struct blob_copier *copier);
void blob_copier_free(struct blob_copier *copier);
