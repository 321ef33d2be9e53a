/*
 * A B-tree from byte strings to items of one size. The map owns its items, which never move.
 * It takes no lock.
 *
 * A map whose items come and go with revisions can keep summaries of their lifespans, by which a
 * cursor passes over the subtrees in which nothing exists.
 */
#pragma once

#include "mvcc/index/lifespans.h"
#include "store/base/bytes.h"
#include "store/base/error.h"

#define ORDERED_MAP_DEPTH_MAX 16
#define KEY_SEPARATOR '/'

struct ordered_map {
	struct map_node *root;
	size_t item_size;
	size_t count;
	/* Gives an item's lifespans by number, until it returns false. NULL: keep no summaries. */
	bool (*lifespan)(const void *item, size_t number, struct lifespan *span);
};

#define ORDERED_MAP_OF(type) ((struct ordered_map){.item_size = sizeof(type)})

/* A number as a key: big-endian, so that keys sort as the numbers do. */
struct number_key {
	uint8_t data[8];
};

static inline struct bytes number_key(struct number_key *key, int64_t number)
{
	be64_store(key->data, (uint64_t)number);
	return bytes_of(key->data, sizeof key->data);
}

/* Calls `release`, unless it is NULL, on each item first. Leaves an empty map. */
void ordered_map_free(struct ordered_map *map, void (*release)(void *item));

void *ordered_map_find(const struct ordered_map *map, struct bytes key);

/* Finds the item of `key`, or adds a zeroed one. NULL if there is no memory for that. */
void *ordered_map_add(struct ordered_map *map, struct bytes key);

/* Frees an item of the map, which has no open lifespan. It cannot fail. */
void ordered_map_remove(struct ordered_map *map, void *item);

static inline struct bytes ordered_map_key(const struct ordered_map *map, const void *item)
{
	const uint8_t *tail = (const uint8_t *)item + map->item_size;
	uint32_t size;
	memcpy(&size, tail, sizeof size);
	return bytes_of(tail + sizeof size, size);
}

/* The revisions, both included, at one of which an item must exist to be of interest. */
struct map_filter {
	int64_t first;
	int64_t last;
	uint64_t steps; /* counts the nodes and items that were looked at */
};

/* A place in a map, good until an item is added or removed. */
struct map_cursor {
	struct map_node *nodes[ORDERED_MAP_DEPTH_MAX];
	uint8_t slots[ORDERED_MAP_DEPTH_MAX];
	size_t depth;
	struct map_filter *filter;
};

/* As ordered_map_add, and points the cursor at the item. */
void *ordered_map_place(struct ordered_map *map, struct bytes key, struct map_cursor *cursor);

/* The first item whose key is not below `key`, and then each next one. NULL ends them. */
void *ordered_map_seek(const struct ordered_map *map, struct bytes key, struct map_cursor *cursor);
void *ordered_map_next(struct map_cursor *cursor);

/*
 * As ordered_map_seek, but this and ordered_map_next leave out the leaves in which no item passes
 * the filter. The caller checks the items that it does get. The cursor borrows the filter.
 */
void *ordered_map_seek_filtered(const struct ordered_map *map, struct bytes key,
				struct map_filter *filter, struct map_cursor *cursor);

/* Moves a cursor, with its filter, past all the keys that start with `prefix`. */
void *ordered_map_seek_past(const struct ordered_map *map, struct bytes prefix,
			    struct map_cursor *cursor);

/* Tell the summaries that the cursor's item has changed. No lifespan in the map ends later. */
void ordered_map_begin_life(const struct map_cursor *cursor, int64_t revision);
void ordered_map_end_life(const struct map_cursor *cursor, int64_t revision);

/*
 * A search for the latest deletion among the keys that are `prefix` plus one name, with or without
 * a KEY_SEPARATOR at the end.
 */
struct end_search {
	struct bytes prefix;
	struct bytes ignored; /* an addition to the prefix that does not count */
	int64_t revision;
	/* The revision that deleted the item, if it is gone at `revision`; else 0. */
	int64_t (*end_of)(const void *item, int64_t revision);
	int64_t latest; /* not negative; raised to the latest end found */
	uint64_t steps;
};

void ordered_map_find_latest_end(const struct ordered_map *map, struct end_search *search);
