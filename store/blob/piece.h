/*
 * The rows of TABLE_CHUNKS. A blob is a tree of pieces, and goes by the id of its root. A piece of
 * level 0 is a chunk; one above is a branch over pieces of the level below, with 0 for a hole.
 */
#pragma once

#include "store/blob/pack.h"

#define BRANCH_BITS 6
#define BRANCH_WIDTH (1U << BRANCH_BITS)
#define PIECE_LEVEL_MAX 5

/* The row with this id is no piece: it holds the lowest id that was never used. */
#define PIECE_ID_COUNTER 0

struct piece {
	uint64_t references; /* from records and branches */
	unsigned level;
	struct chunk_place place;	 /* of a chunk */
	uint64_t chunk_count;		 /* all that lie below, or 1 for a chunk */
	uint64_t children[BRANCH_WIDTH]; /* of a branch */
};

void piece_put(struct store_batch *batch, uint64_t id, const struct piece *piece);
void piece_delete(struct store_batch *batch, uint64_t id);

/* ERR_CORRUPT if the row is malformed. */
enum error piece_decode(struct bytes key, struct bytes row, uint64_t *id, struct piece *piece);

/* How many chunks a piece of that level spans. */
static inline uint64_t level_span(unsigned level)
{
	return UINT64_C(1) << (level * BRANCH_BITS);
}
