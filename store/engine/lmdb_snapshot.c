/* Reads LMDB's meta pages and its table of tables, and reads and writes seals. */
#include "store/engine/lmdb_snapshot.h"

#include "store/base/hash_table.h"
#include "store/disk/directory.h"
#include "store/disk/file.h"

#define LMDB_MAGIC 0xBEEFC0DE
#define FREE_LIST_FLAGS 0x4008 /* MDB_INTEGERKEY, and MDB_NOSUBDIR of the environment */
#define SEAL_OFFSET 512	       /* past the sector that LMDB uses */

static bool tree_is_plausible(const struct tree_descriptor *tree, uint16_t flags)
{
	const bool empty = tree->depth == 0;
	return tree->flags == flags && tree->depth <= LMDB_DEPTH_MAX &&
	       empty == (tree->root == LMDB_NO_PAGE) && empty == (tree->rows == 0);
}

static bool page_size_is_possible(size_t size)
{
	return size >= LMDB_PAGE_MIN && size <= LMDB_PAGE_MAX && (size & (size - 1)) == 0;
}

bool meta_is_plausible(const struct meta_page *meta, size_t index)
{
	return meta->header.kind == PAGE_META && meta->magic == LMDB_MAGIC && meta->version == 1 &&
	       meta->address == 0 && meta->transaction % LMDB_META_PAGES == index &&
	       page_size_is_possible(meta->free_list.page_size);
}

static enum error fail_meta(size_t index)
{
	return fail(ERR_CORRUPT, "%s is damaged: meta page %zu is overwritten; run revfs salvage",
		    FILE_ENGINE, index);
}

static enum error fail_disagreement(void)
{
	return fail(ERR_CORRUPT,
		    "%s is damaged: its meta pages disagree with the rest; run revfs salvage",
		    FILE_ENGINE);
}

enum error meta_choose(const struct meta_page metas[LMDB_META_PAGES], struct meta_page *newer)
{
	for (size_t i = 0; i < LMDB_META_PAGES; i++)
		if (!meta_is_plausible(&metas[i], i) ||
		    metas[i].free_list.page_size != metas[0].free_list.page_size)
			return fail_meta(i);
	const bool second = metas[1].transaction > metas[0].transaction;
	if (metas[second].transaction - metas[!second].transaction != 1)
		return fail_disagreement();
	*newer = metas[second];
	return OK;
}

enum error meta_read(int file, struct meta_page *newer)
{
	struct meta_page metas[LMDB_META_PAGES];
	uint64_t size;
	TRY(file_size(file, FILE_ENGINE, &size));
	TRY(file_read(file, FILE_ENGINE, 0, &metas[0], sizeof *metas));
	if (!meta_is_plausible(&metas[0], 0))
		return fail_meta(0);
	TRY(file_read(file, FILE_ENGINE, metas[0].free_list.page_size, &metas[1], sizeof *metas));
	TRY(meta_choose(metas, newer));
	/* A page beyond the file is free, so the file holds its number. */
	return newer->last_page <= size ? OK : fail_disagreement();
}

static enum table table_named(struct bytes name)
{
	enum table table = 0;
	while (table < ENGINE_TABLES && !bytes_equal(name, bytes_of_string(table_name(table))))
		table++;
	return table;
}

enum error snapshot_take_tables(struct lmdb_snapshot *snapshot, const uint8_t *page)
{
	const struct meta_page *meta = &snapshot->meta;
	const uint64_t root = meta->tables.root;
	if (!tree_is_plausible(&meta->free_list, FREE_LIST_FLAGS) ||
	    !tree_is_plausible(&meta->tables, 0) || meta->tables.depth != 1)
		return fail_disagreement();
	TRY(page_check(bytes_of(page, snapshot_page_size(snapshot)),
		       &(struct page_place){.tree = TREE_OF_TABLES, .number = root, .leaf = true}));
	bool found[ENGINE_TABLES] = {false};
	for (size_t slot = 0; slot < page_node_count(page); slot++) {
		const struct page_node node = page_node_at(page, slot);
		const enum table table = table_named(node.key);
		if (table == ENGINE_TABLES || node.header.size != sizeof(struct tree_descriptor))
			return page_fail(TREE_OF_TABLES, root, "names an unknown table");
		memcpy(&snapshot->tables[table], node_data(node), node.header.size);
		if (!tree_is_plausible(&snapshot->tables[table], 0))
			return page_fail(TREE_OF_TABLES, root, "describes a table wrongly");
		found[table] = true;
	}
	for (enum table table = 0; table < ENGINE_TABLES; table++) {
		if (!found[table] && !table_is_optional(table))
			return page_fail(TREE_OF_TABLES, root, "lacks a table");
		if (!found[table])
			snapshot->tables[table] = (struct tree_descriptor){.root = LMDB_NO_PAGE};
	}
	return page_node_count(page) == meta->tables.rows ? OK : fail_disagreement();
}

enum error snapshot_read_tables(struct lmdb_snapshot *snapshot, int file)
{
	uint8_t page[LMDB_PAGE_MAX];
	const size_t page_size = snapshot_page_size(snapshot);
	const uint64_t root = snapshot->meta.tables.root;
	if (root > snapshot->meta.last_page || root > INT64_MAX / LMDB_PAGE_MAX)
		return fail_disagreement();
	TRY(file_read(file, FILE_ENGINE, root * page_size, page, page_size));
	return snapshot_take_tables(snapshot, page);
}

static uint64_t seal_checksum(const struct lmdb_seal *seal)
{
	return hash_bytes(bytes_after(bytes_of(seal, sizeof *seal), sizeof seal->checksum), 0);
}

enum error seal_read(int file, size_t page_size, size_t index, struct lmdb_seal *seal)
{
	TRY(file_read(file, FILE_ENGINE, index * page_size + SEAL_OFFSET, seal, sizeof *seal));
	return seal->checksum == seal_checksum(seal) ? OK : ERR_NOT_FOUND;
}

enum error seal_write(int file, struct lmdb_seal *seal)
{
	const uint64_t page = seal_index(&seal->snapshot.meta);
	seal->checksum = seal_checksum(seal);
	return file_write(file, FILE_ENGINE,
			  page * snapshot_page_size(&seal->snapshot) + SEAL_OFFSET,
			  bytes_of(seal, sizeof *seal));
}

bool free_row_is_sound(const struct meta_page *meta, struct bytes key, struct bytes list)
{
	const uint64_t transaction = native64_load(key.data);
	if (transaction == 0 || transaction > meta->transaction || list.size < sizeof(uint64_t) ||
	    free_row_count(list) >= list.size / sizeof(uint64_t))
		return false;
	uint64_t previous = meta->last_page + 1;
	for (uint64_t i = 0; i < free_row_count(list); i++) {
		if (free_row_page(list, i) >= previous)
			return false;
		previous = free_row_page(list, i);
	}
	return previous >= LMDB_META_PAGES;
}
