/* Changes that the engine has not taken yet, in key order. A zeroed overlay is empty. */
#pragma once

#include "store/engine/engine.h"
#include "store/engine/skip_list.h"

struct overlay {
	struct skip_list tables[TABLE_COUNT];
	size_t count;	/* of changes, also those that later ones replaced */
	uint64_t bytes; /* of the changes that no later one replaced */
	struct overlay_block *blocks;
	uint64_t seed;
};

/* Makes sure that `count` more changes can be added. */
enum error overlay_reserve(struct overlay *overlay, size_t count);

/* Adds the changes of a batch, whose bytes must last until the overlay is cleared. */
void overlay_add(struct overlay *overlay, struct bytes encoded);

/* Frees its memory and leaves it empty. */
void overlay_clear(struct overlay *overlay);

/* A place among an overlay's changes. With `overlay` alone set, it is before the first. */
struct overlay_cursor {
	const struct overlay *overlay;
	unsigned tables_begun;
	const struct skip_node *node;
};

/* A change_source over a `struct overlay_cursor`. */
bool overlay_next(void *cursor, struct row_change *change);
