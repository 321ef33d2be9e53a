/*
 * A B-tree from byte strings to items of one size. The map owns its items, which never move.
 * It takes no lock.
 */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

#define ORDERED_MAP_DEPTH_MAX 16

struct ordered_map {
	struct map_node *root;
	size_t item_size;
	size_t count;
};

#define ORDERED_MAP_OF(type) ((struct ordered_map){.item_size = sizeof(type)})

/* Calls `release`, unless it is NULL, on each item first. Leaves an empty map. */
void ordered_map_free(struct ordered_map *map, void (*release)(void *item));

void *ordered_map_find(const struct ordered_map *map, struct bytes key);

/* Finds the item of `key`, or adds a zeroed one. NULL if there is no memory for that. */
void *ordered_map_add(struct ordered_map *map, struct bytes key);

/* Frees an item of the map. It cannot fail. */
void ordered_map_remove(struct ordered_map *map, void *item);

static inline struct bytes ordered_map_key(const struct ordered_map *map, const void *item)
{
	const uint8_t *tail = (const uint8_t *)item + map->item_size;
	uint32_t size;
	memcpy(&size, tail, sizeof size);
	return bytes_of(tail + sizeof size, size);
}

/* A place in a map, good until an item is added or removed. */
struct map_cursor {
	struct map_node *nodes[ORDERED_MAP_DEPTH_MAX];
	uint8_t slots[ORDERED_MAP_DEPTH_MAX];
	size_t depth;
};

/* The first item whose key is not below `key`, and then each next one. NULL ends them. */
void *ordered_map_seek(const struct ordered_map *map, struct bytes key, struct map_cursor *cursor);
void *ordered_map_next(struct map_cursor *cursor);

/* As ordered_map_seek, for the first item above all the keys that start with `prefix`. */
void *ordered_map_seek_past(const struct ordered_map *map, struct bytes prefix,
			    struct map_cursor *cursor);
