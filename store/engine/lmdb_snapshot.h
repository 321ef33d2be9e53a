/*
 * Where the trees of one LMDB transaction start, and the seal that vouches for them.
 *
 * LMDB overwrites whatever its free list names, and only a walk of the whole file can prove such a
 * list right. So each commit is followed by a seal: a copy of the snapshot with a checksum of the
 * free list. A file whose seal matches needs no walk. The seal lies in the unused part of the other
 * meta page, where it also stands in for a meta page that is lost. It need not reach the disk.
 */
#pragma once

#include "store/engine/lmdb_page.h"

struct tree_descriptor {
	uint32_t page_size; /* in the free list's alone */
	uint16_t flags;
	uint16_t depth;
	uint64_t branch_pages;
	uint64_t leaf_pages;
	uint64_t overflow_pages;
	uint64_t rows;
	uint64_t root;
};

struct meta_page {
	struct page_header header;
	uint32_t magic;
	uint32_t version;
	uint64_t address;
	uint64_t map_size;
	struct tree_descriptor free_list;
	struct tree_descriptor tables;
	uint64_t last_page;
	uint64_t transaction;
};

struct lmdb_snapshot {
	struct meta_page meta;
	struct tree_descriptor tables[ENGINE_TABLES]; /* a missing one is empty */
};

struct lmdb_seal {
	uint64_t checksum; /* of the rest */
	uint64_t closed;   /* 1 if the store was closed, and the file holds all of the log */
	uint64_t free_list_checksum;
	struct lmdb_snapshot snapshot;
};

/* `index` is 0 or 1. */
bool meta_is_plausible(const struct meta_page *meta, size_t index);

/* Takes the newer of two meta pages, which must describe consecutive transactions. */
enum error meta_choose(const struct meta_page metas[LMDB_META_PAGES], struct meta_page *newer);
enum error meta_read(int file, struct meta_page *newer);

/* Fills in `tables` from the page `meta.tables.root`. */
enum error snapshot_take_tables(struct lmdb_snapshot *snapshot, const uint8_t *page);

/* The same, but it reads that page from the file. */
enum error snapshot_read_tables(struct lmdb_snapshot *snapshot, int file);

/* Reads the seal in the meta page `index`. ERR_NOT_FOUND if there is no sound one. */
enum error seal_read(int file, size_t page_size, size_t index, struct lmdb_seal *seal);

/* Sets the checksum, and writes the seal without a flush. */
enum error seal_write(int file, struct lmdb_seal *seal);

static inline size_t seal_index(const struct meta_page *meta)
{
	return (meta->transaction + 1) % LMDB_META_PAGES;
}

static inline size_t snapshot_page_size(const struct lmdb_snapshot *snapshot)
{
	return snapshot->meta.free_list.page_size;
}

static inline const struct tree_descriptor *snapshot_tree(const struct lmdb_snapshot *snapshot,
							  enum table tree)
{
	return tree == TREE_FREE_LIST	? &snapshot->meta.free_list
	       : tree == TREE_OF_TABLES ? &snapshot->meta.tables
					: &snapshot->tables[tree];
}

/* Whether a row of the free list is a count and that many pages in falling order. */
bool free_row_is_sound(const struct meta_page *meta, struct bytes key, struct bytes list);

static inline uint64_t free_row_count(struct bytes list)
{
	return native64_load(list.data);
}

static inline uint64_t free_row_page(struct bytes list, uint64_t index)
{
	return native64_load(list.data + (index + 1) * sizeof(uint64_t));
}
