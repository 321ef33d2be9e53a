/* Rows in key order, in nodes that the caller allocates. A zeroed list is empty. */
#pragma once

#include "store/engine/table.h"

#define SKIP_HEIGHT_MAX 12

struct skip_node {
	struct bytes key;
	struct bytes value;
	bool deleted;
	uint8_t height;
	struct skip_node *next[];
};

struct skip_list {
	struct skip_node *first[SKIP_HEIGHT_MAX];
	struct skip_node *last[SKIP_HEIGHT_MAX]; /* so that appending takes one comparison */
};

/* The height for a new node. `seed` is any counter of the caller's. */
uint8_t skip_pick_height(uint64_t *seed);

static inline size_t skip_node_size(uint8_t height)
{
	return sizeof(struct skip_node) + height * sizeof(struct skip_node *);
}

/* Both return the node that had the key and has now been taken out of the list, or NULL. */
struct skip_node *skip_list_put(struct skip_list *list, struct skip_node *node);
struct skip_node *skip_list_remove(struct skip_list *list, struct bytes key);

const struct skip_node *skip_list_find(const struct skip_list *list, struct bytes key);

/* Where a scan from `from` starts, as in store_scan, and how it goes on. NULL ends it. */
const struct skip_node *skip_list_seek(const struct skip_list *list, struct bytes from,
				       enum direction direction);
const struct skip_node *skip_list_step(const struct skip_list *list, const struct skip_node *node,
				       enum direction direction);
