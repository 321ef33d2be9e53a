/* The LMDB engine's reads. */
#include <sys/mman.h>

#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/engine/fault_guard.h"
#include "store/engine/lmdb_checksum.h"
#include "store/engine/lmdb_engine.h"

#define PAGES_AHEAD 2
#define CACHE_LINE 64
#define LEAVES_A_PART 16
#define VERIFIED_LEAVES_KEPT 256

struct read {
	struct lmdb_engine *lmdb;
	enum table table;
	struct bytes key;
	struct buffer *out;
	enum direction direction;
	store_visitor *visit;
	void *context;
};

enum error lmdb_run_locked(struct lmdb_engine *lmdb, enum error (*job)(void *context),
			   void *context)
{
	pthread_mutex_lock(&lmdb->lock);
	const enum error error = fault_guard_run(FILE_ENGINE, job, context);
	pthread_mutex_unlock(&lmdb->lock);
	return error;
}

static enum error verify_row(const struct lmdb_cursor *cursor, struct page_node node,
			     struct bytes *value)
{
	const struct lmdb_pages *pages = cursor->pages;
	*value = cursor_value(cursor, node);
	if (node.key.size <= STORE_KEY_MAX &&
	    value->size <= pages->snapshot.meta.last_page * pages->page_size &&
	    row_strip_checksum(cursor->tree, node.key, value))
		return OK;
	return fail(ERR_CORRUPT, "%s is damaged: a row in the table of %s fails its checksum",
		    FILE_ENGINE, table_name(cursor->tree));
}

static enum error open_cursor(const struct read *read, struct lmdb_cursor *cursor)
{
	cursor_open(cursor, &read->lmdb->pages, read->table, false);
	if (!read->lmdb->abandoned[read->table])
		return OK;
	return fail(ERR_CORRUPT, "%s is damaged in its table %s; revfs defrag replaces that",
		    FILE_ENGINE, table_name(read->table));
}

static enum error get_row(void *context)
{
	const struct read *read = context;
	struct lmdb_cursor cursor;
	struct bytes value;
	bool exact;
	TRY(open_cursor(read, &cursor));
	TRY(cursor_find(&cursor, read->key, &exact));
	if (!exact)
		return ERR_NOT_FOUND;
	TRY(verify_row(&cursor, cursor_node(&cursor), &value));
	return buffer_set(read->out, value);
}

enum error lmdb_get(struct engine *engine, enum table table, struct bytes key, struct buffer *value)
{
	struct read read = {.lmdb = lmdb_of(engine), .table = table, .key = key, .out = value};
	return lmdb_run_locked(read.lmdb, get_row, &read);
}

/*
 * Appended pages mostly follow each other, but fill from their ends, which the processor does not
 * foresee. So each row fetches its own part of a later page, and that page's header. Unless
 * this is inlined, GCC takes it to do nothing, and drops it.
 */
__attribute__((always_inline)) static inline void fetch_ahead(size_t page_size,
							      struct page_node node)
{
	const uintptr_t later = (uintptr_t)node.key.data + PAGES_AHEAD * page_size;
	const size_t size = smaller(node.key.size + node.header.size, page_size);
	__builtin_prefetch((const void *)(later & ~(page_size - 1)));
	for (size_t at = 0; at < size + CACHE_LINE; at += CACHE_LINE)
		__builtin_prefetch((const void *)(later + at));
}

static enum error scan_rows(void *context)
{
	const struct read *read = context;
	struct lmdb_cursor cursor;
	TRY(open_cursor(read, &cursor));
	enum error damage = OK;
	enum error error = cursor_seek(&cursor, read->key, read->direction);
	for (; error == OK; error = cursor_step(&cursor, 0, read->direction)) {
		const struct page_node node = cursor_node(&cursor);
		struct bytes value;
		fetch_ahead(cursor.pages->page_size, node);
		if (verify_row(&cursor, node, &value) != OK)
			damage = ERR_CORRUPT;
		else if (!read->visit(read->context, node.key, value))
			return damage;
	}
	return error == ERR_NOT_FOUND ? damage : error;
}

enum error lmdb_scan(struct engine *engine, enum table table, struct bytes from,
		     enum direction direction, store_visitor *visit, void *context)
{
	struct read read = {lmdb_of(engine), table, from, NULL, direction, visit, context};
	return lmdb_run_locked(read.lmdb, scan_rows, &read);
}

enum error lmdb_read_free_list(struct lmdb_engine *lmdb,
			       enum error (*visit)(void *context, struct bytes list), void *context,
			       uint64_t *checksum)
{
	struct lmdb_cursor cursor;
	cursor_open(&cursor, &lmdb->pages, TREE_FREE_LIST, true);
	*checksum = 0;
	enum error error = cursor_seek(&cursor, BYTES(""), FORWARD);
	for (; error == OK; error = cursor_step(&cursor, 0, FORWARD)) {
		const struct page_node node = cursor_node(&cursor);
		const struct bytes list = cursor_value(&cursor, node);
		uint32_t run = 0;
		if (node.header.kind == NODE_OVERFLOWS)
			TRY(cursor_overflow_run(&cursor, node, &run));
		for (uint32_t i = 0; i < run; i++)
			pages_mark_checked(&lmdb->pages, native64_load(node_data(node)) + i);
		*checksum = hash_bytes(list, hash_bytes(node.key, *checksum + run));
		if (visit == NULL)
			continue;
		if (!free_row_is_sound(&lmdb->pages.snapshot.meta, node.key, list))
			return page_fail(TREE_FREE_LIST, cursor.levels[0].number,
					 "has a malformed list");
		TRY(visit(context, list));
	}
	return error == ERR_NOT_FOUND ? OK : error;
}

static void copy_metas(const struct lmdb_pages *pages, struct meta_page metas[LMDB_META_PAGES])
{
	for (size_t i = 0; i < LMDB_META_PAGES; i++)
		memcpy(&metas[i], pages->map + i * pages->page_size, sizeof *metas);
}

static enum error read_snapshot(const struct lmdb_pages *pages, struct lmdb_snapshot *snapshot)
{
	struct meta_page metas[LMDB_META_PAGES];
	copy_metas(pages, metas);
	TRY(meta_choose(metas, &snapshot->meta));
	const uint64_t root = snapshot->meta.tables.root;
	if (root > snapshot->meta.last_page)
		return page_fail(TREE_OF_TABLES, root, "does not exist");
	return snapshot_take_tables(snapshot, pages->map + root * pages->page_size);
}

enum error lmdb_check_roots(void *context)
{
	struct lmdb_engine *lmdb = context;
	struct lmdb_snapshot found;
	uint64_t checksum;
	TRY(read_snapshot(&lmdb->pages, &found));
	if (memcmp(&found, &lmdb->pages.snapshot, sizeof found) != 0)
		return page_fail(TREE_OF_TABLES, found.meta.tables.root, "has changed by itself");
	TRY(lmdb_read_free_list(lmdb, NULL, NULL, &checksum));
	return checksum == lmdb->free_list_checksum
		       ? OK
		       : page_fail(TREE_FREE_LIST, found.meta.free_list.root,
				   "leads to a list that has changed by itself");
}

enum error lmdb_take_commit(void *context)
{
	struct lmdb_engine *lmdb = context;
	struct lmdb_snapshot found;
	TRY(read_snapshot(&lmdb->pages, &found));
	lmdb->pages.snapshot = found;
	(void)file_peek_size(lmdb->file, &lmdb->file_size);
	return lmdb_read_free_list(lmdb, NULL, NULL, &lmdb->free_list_checksum);
}

/* Another file's bytes, even those of an older copy of this one, end with another commit. */
static enum error check_last_commit(void *context)
{
	const struct lmdb_engine *lmdb = context;
	struct meta_page metas[LMDB_META_PAGES];
	uint64_t size;
	if (file_peek_size(lmdb->file, &size) && size < lmdb->file_size)
		return ERR_CORRUPT;
	if (lmdb->committing)
		return OK;
	copy_metas(&lmdb->pages, metas);
	const uint64_t last = larger(metas[0].transaction, metas[1].transaction);
	return last == lmdb->pages.snapshot.meta.transaction ? OK : ERR_CORRUPT;
}

bool lmdb_is_whole(struct engine *engine)
{
	return lmdb_run_locked(lmdb_of(engine), check_last_commit, lmdb_of(engine)) == OK;
}

static enum error verify_leaf(const struct lmdb_cursor *cursor)
{
	const uint8_t *leaf = cursor->levels[0].page;
	for (size_t slot = 0; slot < page_node_count(leaf); slot++) {
		const struct page_node node = page_node_at(leaf, slot);
		uint32_t run;
		if (node.header.kind == NODE_OVERFLOWS)
			TRY(cursor_overflow_run(cursor, node, &run));
	}
	return OK;
}

static enum error verify_leaves(void *context)
{
	const struct read *read = context;
	struct lmdb_engine *lmdb = read->lmdb;
	/* Otherwise the whole file would count as the daemon's memory in the end. */
	if (lmdb->verified_leaves >= VERIFIED_LEAVES_KEPT) {
		(void)madvise((void *)lmdb->pages.map, lmdb->file_size, MADV_DONTNEED);
		lmdb->verified_leaves = 0;
	}
	if (read->table == TABLE_STATE && !lmdb->committing)
		TRY(lmdb_check_roots(lmdb));
	struct lmdb_cursor cursor;
	cursor_open(&cursor, &lmdb->pages, read->table, true);
	enum error error = cursor_seek(&cursor, read->key, FORWARD);
	for (int i = 0; error == OK && i < LEAVES_A_PART; i++) {
		TRY(verify_leaf(&cursor));
		lmdb->verified_leaves++;
		error = cursor_step(&cursor, 1, FORWARD);
	}
	if (error != OK && error != ERR_NOT_FOUND)
		return error;
	return buffer_set(read->out, error == OK ? cursor_node(&cursor).key : BYTES(""));
}

enum error lmdb_verify_part(struct engine *engine, enum table table, struct buffer *from)
{
	struct read read = {
		.lmdb = lmdb_of(engine), .table = table, .key = buffer_bytes(from), .out = from};
	return lmdb_run_locked(read.lmdb, verify_leaves, &read);
}
