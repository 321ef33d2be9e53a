/* Which blocks of the chunk file are in use. A zeroed map has none. */
#pragma once

#include "store/base/buffer.h"

#define BLOCK_RUN_MAX 16

struct block_map {
	struct buffer bits;
	uint64_t end; /* past the last block in use */
	uint64_t used;
	uint64_t no_run_before[BLOCK_RUN_MAX]; /* where the search for each length starts */
};

bool block_map_has(const struct block_map *map, uint64_t block);

/* ERR_EXISTS, and no change, if one of the blocks is in use. */
enum error block_map_take(struct block_map *map, uint64_t first, uint64_t count);

/* Takes the lowest free run of `count` blocks, at most BLOCK_RUN_MAX. */
enum error block_map_allocate(struct block_map *map, uint64_t count, uint64_t *first);

void block_map_release(struct block_map *map, uint64_t first, uint64_t count);
void block_map_free(struct block_map *map);
