/* Follows the paths that LMDB takes for a put or a delete, in the tree as it was committed. */
#include "store/engine/lmdb_write_check.h"

/* A page that a delete leaves underfull borrows from its neighbour, which may do the same. */
#define NEIGHBOURS_MIN 2

enum error write_check_begin(struct write_check *check, struct lmdb_pages *pages, enum table table,
			     row_judge *judge)
{
	*check = (struct write_check){.judge = judge};
	cursor_open(&check->cursor, pages, table, true);
	/* Every put first tries to append. */
	const enum error error = cursor_seek(&check->cursor, BYTES(""), BACKWARD);
	return error == ERR_NOT_FOUND ? OK : error;
}

/* LMDB frees as many pages as the first one says, wherever the row points. */
static enum error check_overflow(struct write_check *check, struct page_node node)
{
	struct lmdb_pages *pages = check->cursor.pages;
	const uint64_t first = native64_load(node_data(node));
	uint32_t run;
	TRY(cursor_overflow_run(&check->cursor, node, &run));
	if (pages_is_checked(pages, first))
		return OK;
	check->needs_walk |=
		run != overflow_pages(node.header.size, pages->page_size) || check->judge == NULL ||
		!check->judge(check->cursor.tree, node.key, cursor_value(&check->cursor, node));
	for (uint32_t i = 0; i < run; i++)
		pages_mark_checked(pages, first + i);
	return OK;
}

/* Moves over `count` pages of a level. A merge of branches reads the first leaf below each. */
static enum error pass_pages(struct lmdb_cursor *cursor, size_t level, enum direction direction,
			     uint64_t count)
{
	for (; count > 0; count--) {
		const enum error error = cursor_step(cursor, level + 1, direction);
		if (error != OK)
			return error == ERR_NOT_FOUND ? OK : error;
		TRY(cursor_rewind(cursor, level));
	}
	return OK;
}

static bool bounds_hold(struct key_bounds bounds, struct bytes key)
{
	return bytes_compare(bounds.lower, key) <= 0 &&
	       (bounds.upper.size == 0 || bytes_compare(key, bounds.upper) < 0);
}

/*
 * Each merge so far can have put the neighbour one page further away. The span allows for twice as
 * many, so that a long run of deletes checks each page only a few times.
 */
static enum error check_neighbours(struct write_check *check, size_t level, struct bytes key)
{
	struct checked_span *span = &check->spans[level];
	const uint64_t merges = level == 0 ? check->leaf_merges : check->branch_merges;
	if (span->valid && merges <= span->merges && bounds_hold(span->bounds, key))
		return OK;
	struct lmdb_cursor cursor = check->cursor;
	struct checked_span checked = {true, cursor.levels[level].bounds, 2 * merges};
	TRY(cursor_rewind(&cursor, level));
	TRY(pass_pages(&cursor, level, BACKWARD, checked.merges + NEIGHBOURS_MIN));
	cursor = check->cursor;
	TRY(pass_pages(&cursor, level, FORWARD, merges));
	checked.bounds.upper = cursor.levels[level].bounds.upper;
	TRY(pass_pages(&cursor, level, FORWARD, checked.merges + NEIGHBOURS_MIN));
	*span = checked;
	return OK;
}

enum error write_check_change(struct write_check *check, const struct row_change *change)
{
	struct lmdb_cursor *cursor = &check->cursor;
	bool exact;
	if (cursor->depth == 0)
		return OK;
	TRY(cursor_find(cursor, change->key, &exact));
	if (exact && cursor_node(cursor).header.kind == NODE_OVERFLOWS)
		TRY(check_overflow(check, cursor_node(cursor)));
	for (size_t level = 0; change->deleted && level + 1 < cursor->depth; level++)
		TRY(check_neighbours(check, level, change->key));
	return OK;
}
