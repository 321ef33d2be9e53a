/*
 * Reads the last commit of a mapped LMDB file, and checks each page when it is first used.
 * 1. A page that was in use when the file was opened is an old page. Any other that a checked page
 *    leads to was written by this process.
 * 2. An old page is claimed by the checked page that names it, or by the free list. A second claim
 *    is damage, so a bent pointer cannot lead to an outdated copy of a page.
 * 3. A key is absent only if the leaves on both sides of its place are sound.
 * Every call needs the engine's lock and a fault guard.
 */
#pragma once

#include "store/engine/lmdb_snapshot.h"

struct lmdb_pages {
	const uint8_t *map;
	size_t page_size;
	struct lmdb_snapshot snapshot;
	uint64_t old_count; /* how many pages the bitmaps cover */
	uint8_t *claimed;
	uint8_t *checked;
	bool distrusted; /* a page has gone bad after its check, so every use checks again */
};

struct cursor_level {
	const uint8_t *page;
	uint64_t number;
	size_t slot;
	struct key_bounds bounds;
};

struct lmdb_cursor {
	struct lmdb_pages *pages;
	enum table tree;
	bool strict; /* checks pages again that were checked before */
	size_t depth;
	struct cursor_level levels[LMDB_DEPTH_MAX]; /* from the leaf up to the root */
};

/* ERR_CORRUPT unless it is an old page that nothing has claimed. */
enum error pages_claim(struct lmdb_pages *pages, enum table tree, uint64_t number);
void pages_mark_checked(struct lmdb_pages *pages, uint64_t number);
bool pages_is_checked(const struct lmdb_pages *pages, uint64_t number);

/* A cursor is valid until the next commit. */
void cursor_open(struct lmdb_cursor *cursor, struct lmdb_pages *pages, enum table tree,
		 bool strict);

/*
 * Goes to the leaf in which `key` belongs, and there to the first slot that is not below it, which
 * may be one past the last. ERR_NOT_FOUND in an empty tree.
 */
enum error cursor_find(struct lmdb_cursor *cursor, struct bytes key, bool *exact);

/* Goes to the row at which a scan from `from` starts. ERR_NOT_FOUND if there is none. */
enum error cursor_seek(struct lmdb_cursor *cursor, struct bytes from, enum direction direction);

/*
 * Goes to the next slot of a level. From a level above the leaves, it goes down to the nearest row
 * below that slot. ERR_NOT_FOUND at the end of the tree, which leaves the cursor where it was.
 */
enum error cursor_step(struct lmdb_cursor *cursor, size_t level, enum direction direction);

/* Goes to the first row below the cursor's page of that level. */
enum error cursor_rewind(struct lmdb_cursor *cursor, size_t level);

static inline struct page_node cursor_node(const struct lmdb_cursor *cursor)
{
	return page_node_at(cursor->levels[0].page, cursor->levels[0].slot);
}

/* The stored value of a node of the cursor's leaf. */
static inline struct bytes cursor_value(const struct lmdb_cursor *cursor, struct page_node node)
{
	const uint8_t *data = node_data(node);
	if (node.header.kind == NODE_OVERFLOWS)
		data = cursor->pages->map + native64_load(data) * cursor->pages->page_size +
		       sizeof(struct page_header);
	return bytes_of(data, node.header.size);
}

/* The length of the run of overflow pages of a node that has one, by the run's own header. */
enum error cursor_overflow_run(const struct lmdb_cursor *cursor, struct page_node node,
			       uint32_t *run);
