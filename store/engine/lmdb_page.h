/* The pages of an LMDB file, as LMDB 0.9 lays them out on a 64-bit machine. */
#pragma once

#include "store/base/error.h"
#include "store/engine/table.h"

#define LMDB_META_PAGES 2
#define LMDB_PAGE_MIN 4096
#define LMDB_PAGE_MAX 32768
#define LMDB_DEPTH_MAX 30
#define LMDB_NO_PAGE UINT64_MAX

/* A tree is one of the store's tables, or one of these two of LMDB's own. */
#define TREE_FREE_LIST ((enum table)ENGINE_TABLES)
#define TREE_OF_TABLES ((enum table)(ENGINE_TABLES + 1))

enum page_kind {
	PAGE_BRANCH = 1,
	PAGE_LEAF = 2,
	PAGE_OVERFLOW = 4,
	PAGE_META = 8
};

enum node_kind {
	NODE_PLAIN = 0,
	NODE_OVERFLOWS = 1,
	NODE_TABLE = 2
};

struct page_header {
	uint64_t number;
	uint16_t unused;
	uint16_t kind;
	uint16_t lower; /* with `upper`, the length of a run of overflow pages */
	uint16_t upper;
};

struct node_header {
	uint32_t size; /* of the value; in a branch, with `kind`, the child's page */
	uint16_t kind;
	uint16_t key_size;
};

struct page_node {
	struct node_header header;
	struct bytes key; /* the value follows it, or the number of the value's first page */
};

/* The keys that a page may hold: from `lower` on, and below `upper`. An empty one is no limit. */
struct key_bounds {
	struct bytes lower;
	struct bytes upper;
};

/* What the parent of a page says about it. */
struct page_place {
	enum table tree;
	uint64_t number;
	bool leaf;
	struct key_bounds bounds;
};

/*
 * ERR_CORRUPT unless the page is the one for that place, and its nodes fill its upper part exactly,
 * in key order. The functions below trust a page, so this one comes first.
 */
enum error page_check(struct bytes page, const struct page_place *place);

/* Reads a node of a page that is not trusted. False if it does not lie inside the page. */
bool page_read_node(struct bytes page, size_t slot, bool leaf, struct page_node *node);

/* ERR_CORRUPT, with a message that names the page and its tree. */
enum error page_fail(enum table tree, uint64_t number, const char *how);

/* The length of the run that starts with this header, or 0 if it cannot hold such a value. */
uint32_t overflow_run(const void *header, uint64_t number, uint64_t value_size, size_t page_size);

static inline uint64_t native64_load(const uint8_t *at)
{
	uint64_t number;
	memcpy(&number, at, sizeof number);
	return number;
}

static inline struct page_header page_header_of(const uint8_t *page)
{
	struct page_header header;
	memcpy(&header, page, sizeof header);
	return header;
}

static inline size_t page_node_count(const uint8_t *page)
{
	return (page_header_of(page).lower - sizeof(struct page_header)) / sizeof(uint16_t);
}

static inline uint16_t page_node_offset(const uint8_t *page, size_t slot)
{
	uint16_t offset;
	memcpy(&offset, page + sizeof(struct page_header) + slot * sizeof offset, sizeof offset);
	return offset;
}

static inline struct page_node page_node_at(const uint8_t *page, size_t slot)
{
	const uint8_t *start = page + page_node_offset(page, slot);
	struct page_node node;
	memcpy(&node.header, start, sizeof node.header);
	node.key = bytes_of(start + sizeof node.header, node.header.key_size);
	return node;
}

static inline uint64_t node_child(struct page_node node)
{
	return (uint64_t)node.header.kind << 32 | node.header.size;
}

static inline const uint8_t *node_data(struct page_node node)
{
	return node.key.data + node.key.size;
}

/* The fewest overflow pages that hold a value. */
static inline uint64_t overflow_pages(uint64_t value_size, size_t page_size)
{
	return (sizeof(struct page_header) + value_size + page_size - 1) / page_size;
}

/* The first key of a branch is never looked at. */
static inline struct key_bounds child_bounds(const uint8_t *branch, size_t slot,
					     struct key_bounds bounds)
{
	if (slot > 0)
		bounds.lower = page_node_at(branch, slot).key;
	if (slot + 1 < page_node_count(branch))
		bounds.upper = page_node_at(branch, slot + 1).key;
	return bounds;
}

/* Bitmaps with a bit for each page. */
static inline bool page_is_in(const uint8_t *bitmap, uint64_t page)
{
	return (bitmap[page / 8] & (1U << page % 8)) != 0;
}

static inline void page_add_to(uint8_t *bitmap, uint64_t page)
{
	bitmap[page / 8] |= (uint8_t)(1U << page % 8);
}
