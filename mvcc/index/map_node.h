/* The nodes of an ordered map, for the two files that make one up. */
#pragma once

#include "mvcc/index/ordered_map.h"

#define SLOTS 64

/* What lies below a node. `living` is exact; the rest may err towards making a walk look inside. */
struct map_summary {
	struct lifespans lifespans;
	int64_t last_end;   /* no lifespan of an item has ended later */
	size_t living;	    /* the items whose lifespan is open */
	size_t least_level; /* the fewest separators before the last byte of any key */
};

struct map_node {
	uint32_t shared;
	uint16_t count;
	uint8_t height; /* 0 for a leaf */
	struct map_summary summary;
	uint32_t heads[SLOTS];
	void *items[SLOTS];
	struct map_node *children[]; /* of a branch */
};

/* Where a search ends, among the keys that are equal to the one sought or start with it. */
enum bound {
	BEFORE_KEY,
	AFTER_KEY,
	AFTER_PREFIX,
};

/* How many of a node's items lie before the bound. */
size_t map_node_rank(const struct ordered_map *map, const struct map_node *node, struct bytes key,
		     enum bound bound);

/* Computes a node's summary from its slots, if the map keeps summaries. */
void map_summary_rebuild(const struct ordered_map *map, struct map_node *node);

/* Tells the cursor's nodes of the key that was just added there. */
void map_summary_add_key(const struct ordered_map *map, const struct map_cursor *cursor,
			 struct bytes key);
