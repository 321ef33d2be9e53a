/*
 * The rows of TABLE_CHUNKS. A blob is a tree of nodes, and is named by the id of its root. A node
 * of level 0 is a chunk. A higher one is a branch over nodes of the level below, with 0 for a hole.
 * Error messages call a node a "piece".
 */
#pragma once

#include "store/blob/chunk_store.h"
#include "store/tables/store_batch.h"

#define BRANCH_BITS 6
#define BRANCH_WIDTH (1U << BRANCH_BITS)
#define NODE_LEVEL_MAX 5

/* The row with this id is not a node: it holds the lowest id that was never used. */
#define NODE_ID_COUNTER 0

struct blob_node {
	uint64_t references; /* from records and branches */
	unsigned level;
	struct chunk_place place;	 /* of a chunk */
	uint64_t chunk_count;		 /* all that lie below, or 1 for a chunk */
	uint64_t children[BRANCH_WIDTH]; /* of a branch */
};

void blob_node_put(struct store_batch *batch, uint64_t id, const struct blob_node *node);
void blob_node_delete(struct store_batch *batch, uint64_t id);

/* ERR_CORRUPT if the row is malformed. */
enum error blob_node_decode(struct bytes key, struct bytes row, uint64_t *id,
			    struct blob_node *node);

/* How many chunks a node of that level spans. */
static inline uint64_t level_span(unsigned level)
{
	return UINT64_C(1) << (level * BRANCH_BITS);
}
