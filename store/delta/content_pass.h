/*
 * The packer's pass over the chunks. After a round that nothing has overtaken:
 * 1. A chunk of a current version is whole, or rests on whole chunks of current versions.
 * 2. No chain of deltas is longer than DEPTH_MAX.
 * 3. No chunk that a record reaches rests on a chunk that none reaches.
 */
#pragma once

#include "store/store.h"

struct history_bounds {
	int64_t revision; /* the newest that readers see */
	int64_t compact_revision;
};

typedef struct history_bounds history_bounds_source(void *context);

/* Add it after the pass that makes blobs of small values. */
enum error content_pass_add(struct store *store, history_bounds_source *bounds, void *context);
