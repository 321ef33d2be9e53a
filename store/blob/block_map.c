/* Which blocks of the chunk file are in use: a bit each, so that releasing needs no memory. */
#include "store/blob/block_map.h"

#include "store/disk/file.h"

bool block_map_has(const struct block_map *map, uint64_t block)
{
	return block < map->end && (map->bits.data[block / 8] & (1U << block % 8)) != 0;
}

enum error block_map_take(struct block_map *map, uint64_t first, uint64_t count)
{
	const uint64_t end = first + count;
	for (uint64_t block = first; block < smaller(end, map->end); block++)
		if (block_map_has(map, block))
			return ERR_EXISTS;
	const size_t lacking = excess(end / 8 + 1, map->bits.size);
	if (lacking > 0) {
		map->bits.failed = false;
		uint8_t *more = buffer_extend(&map->bits, lacking);
		if (more == NULL)
			return ERR_NO_MEMORY;
		memset(more, 0, lacking);
	}
	for (uint64_t block = first; block < end; block++)
		map->bits.data[block / 8] |= (uint8_t)(1U << block % 8);
	map->end = larger(map->end, end);
	map->used += count;
	return OK;
}

enum error block_map_allocate(struct block_map *map, uint64_t count, uint64_t *first)
{
	uint64_t start = smaller(map->no_run_before[count - 1], map->end);
	for (uint64_t block = start; block < map->end && block - start < count; block++) {
		if (block % 8 == 0 && map->bits.data[block / 8] == UINT8_MAX)
			block += 7;
		if (block_map_has(map, block))
			start = block + 1;
	}
	TRY(block_map_take(map, start, count));
	for (uint64_t length = count; length <= BLOCK_RUN_MAX; length++)
		map->no_run_before[length - 1] =
			larger(map->no_run_before[length - 1], start + count);
	*first = start;
	return OK;
}

void block_map_release(struct block_map *map, uint64_t first, uint64_t count)
{
	for (uint64_t block = first; block < first + count; block++) {
		if (block_map_has(map, block)) {
			map->bits.data[block / 8] &= (uint8_t) ~(1U << block % 8);
			map->used--;
		}
	}
	while (map->end > 0 && !block_map_has(map, map->end - 1))
		map->end--;
	for (uint64_t length = 1; length <= BLOCK_RUN_MAX; length++)
		map->no_run_before[length - 1] =
			smaller(map->no_run_before[length - 1], excess(first, length - 1));
}

void block_map_free(struct block_map *map)
{
	buffer_free(&map->bits);
	*map = (struct block_map){0};
}
