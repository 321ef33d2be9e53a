/*
 * Packing the chunks of one old version, as deltas on those of a later version.
 *
 * The versions of a key form a skip list. Each has a rank, drawn from the id of its root, and rests
 * on the next later version whose rank is at least as high, or on the current one. So most deltas
 * span one save, and the chains grow with the logarithm of the number of versions.
 */
#pragma once

#include "store/blob/blob_tree.h"
#include "store/delta/chunk_packer.h"

struct branch_cursor {
	struct blob_node node;
	uint64_t first_index; /* in the file, of the first chunk below it */
	size_t next_child;
};

/* Zero it, then set `chunks`. */
struct version_packer {
	struct chunk_packer *chunks;
	unsigned rank;
	bool provisional;
	uint64_t target; /* the root of the version that it rests on, or 0 */
	bool target_open;
	struct blob_tree target_tree;
	struct branch_cursor path[NODE_LEVEL_MAX];
	size_t path_length; /* 0 once the version is done */
};

/* Versions must come in the order of the catalog's roots, after all current chunks. */
enum error version_packer_begin(struct version_packer *packer, struct catalog_entry *root);

/* Deals with one more node, while `path_length` is not 0. */
enum error version_packer_step(struct version_packer *packer);

/* Lets go of the target. It may be called at any time. */
void version_packer_end(struct version_packer *packer);

/* A chunk that is gone or damaged is left out of the round. Damage has raised the alarm. */
static inline enum error pass_over_lost_chunk(enum error error)
{
	return error == ERR_COMPACTED || error == ERR_NOT_FOUND || error == ERR_CORRUPT ? OK
											: error;
}
