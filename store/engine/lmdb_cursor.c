/* A B+tree cursor over LMDB's pages. LMDB's own would follow a damaged page wherever it led. */
#include "store/engine/lmdb_cursor.h"

bool pages_is_checked(const struct lmdb_pages *pages, uint64_t number)
{
	return number >= pages->old_count || page_is_in(pages->checked, number);
}

void pages_mark_checked(struct lmdb_pages *pages, uint64_t number)
{
	if (number < pages->old_count)
		page_add_to(pages->checked, number);
}

enum error pages_claim(struct lmdb_pages *pages, enum table tree, uint64_t number)
{
	if (number < LMDB_META_PAGES || number >= pages->old_count)
		return page_fail(tree, number, "does not exist");
	if (page_is_in(pages->claimed, number))
		return page_fail(tree, number, "is used twice");
	page_add_to(pages->claimed, number);
	return OK;
}

/* The pages that a node names: a child, a run of overflow pages, or none. */
static uint64_t pages_named(const struct lmdb_pages *pages, struct page_node node, bool leaf,
			    uint64_t *first)
{
	if (leaf && node.header.kind != NODE_OVERFLOWS)
		return 0;
	*first = leaf ? native64_load(node_data(node)) : node_child(node);
	return leaf ? overflow_pages(node.header.size, pages->page_size) : 1;
}

static enum error check_pointers(struct lmdb_pages *pages, const uint8_t *page,
				 const struct page_place *place, bool claims)
{
	const uint64_t last = pages->snapshot.meta.last_page;
	for (size_t slot = 0; slot < page_node_count(page); slot++) {
		uint64_t first = 0;
		const uint64_t count =
			pages_named(pages, page_node_at(page, slot), place->leaf, &first);
		if (count > 0 && (first > last || count - 1 > last - first))
			return page_fail(place->tree, place->number, "points outside the file");
		for (uint64_t i = 0; claims && i < count; i++)
			TRY(pages_claim(pages, place->tree, first + i));
	}
	return OK;
}

static enum error check(struct lmdb_pages *pages, const uint8_t *page,
			const struct page_place *place)
{
	const bool first_use = !pages_is_checked(pages, place->number);
	enum error error = page_check(bytes_of(page, pages->page_size), place);
	if (error == OK)
		error = check_pointers(pages, page, place, first_use);
	if (error == OK)
		pages_mark_checked(pages, place->number);
	pages->distrusted |= error != OK && !first_use;
	return error;
}

static enum error enter(struct lmdb_cursor *cursor, size_t level, uint64_t number,
			struct key_bounds bounds)
{
	struct lmdb_pages *pages = cursor->pages;
	struct cursor_level *entered = &cursor->levels[level];
	if (number > pages->snapshot.meta.last_page)
		return page_fail(cursor->tree, number, "does not exist");
	const uint8_t *page = pages->map + number * pages->page_size;
	const struct page_header header = page_header_of(page);
	const bool doubted = (cursor->strict || pages->distrusted) && entered->number != number;
	if (doubted || !pages_is_checked(pages, number) || header.number != number ||
	    header.kind != (level == 0 ? PAGE_LEAF : PAGE_BRANCH))
		TRY(check(pages, page,
			  &(struct page_place){cursor->tree, number, level == 0, bounds}));
	*entered = (struct cursor_level){page, number, 0, bounds};
	return OK;
}

static enum error enter_root(struct lmdb_cursor *cursor)
{
	if (cursor->depth == 0)
		return ERR_NOT_FOUND;
	return enter(cursor, cursor->depth - 1,
		     snapshot_tree(&cursor->pages->snapshot, cursor->tree)->root,
		     (struct key_bounds){0});
}

static enum error enter_child(struct lmdb_cursor *cursor, size_t level)
{
	const struct cursor_level *parent = &cursor->levels[level];
	return enter(cursor, level - 1, node_child(page_node_at(parent->page, parent->slot)),
		     child_bounds(parent->page, parent->slot, parent->bounds));
}

static void go_to_edge(struct cursor_level *level, enum direction direction)
{
	level->slot = direction == FORWARD ? 0 : page_node_count(level->page) - 1;
}

/* From the slot of a level, down to the row that a scan in that direction meets first. */
static enum error descend(struct lmdb_cursor *cursor, size_t level, enum direction direction)
{
	for (; level > 0; level--) {
		TRY(enter_child(cursor, level));
		go_to_edge(&cursor->levels[level - 1], direction);
	}
	return OK;
}

void cursor_open(struct lmdb_cursor *cursor, struct lmdb_pages *pages, enum table tree, bool strict)
{
	cursor->pages = pages;
	cursor->tree = tree;
	cursor->strict = strict;
	cursor->depth = snapshot_tree(&pages->snapshot, tree)->depth;
	for (size_t level = 0; level < cursor->depth; level++)
		cursor->levels[level].number = LMDB_NO_PAGE;
}

enum error cursor_step(struct lmdb_cursor *cursor, size_t level, enum direction direction)
{
	for (; level < cursor->depth; level++) {
		struct cursor_level *at = &cursor->levels[level];
		if (direction == FORWARD ? at->slot + 1 >= page_node_count(at->page)
					 : at->slot == 0)
			continue;
		at->slot = direction == FORWARD ? at->slot + 1 : at->slot - 1;
		return descend(cursor, level, direction);
	}
	return ERR_NOT_FOUND;
}

enum error cursor_rewind(struct lmdb_cursor *cursor, size_t level)
{
	cursor->levels[level].slot = 0;
	return descend(cursor, level, FORWARD);
}

/* The first slot from `low` on whose key is not below `key`. */
static size_t search(const uint8_t *page, size_t low, struct bytes key, bool *exact)
{
	*exact = false;
	for (size_t high = page_node_count(page); low < high;) {
		const size_t middle = (low + high) / 2;
		const int order = bytes_compare(page_node_at(page, middle).key, key);
		if (order == 0) {
			*exact = true;
			return middle;
		}
		if (order < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* A bent key in a branch sends a search to the leaf beside the right one. */
static enum error check_leaf_beside(const struct lmdb_cursor *cursor, enum direction direction)
{
	const struct key_bounds bounds = cursor->levels[0].bounds;
	if ((direction == FORWARD ? bounds.upper : bounds.lower).size == 0)
		return OK;
	struct lmdb_cursor beside = *cursor;
	const enum error error = cursor_step(&beside, 1, direction);
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error cursor_find(struct lmdb_cursor *cursor, struct bytes key, bool *exact)
{
	TRY(enter_root(cursor));
	for (size_t level = cursor->depth - 1; level > 0; level--) {
		struct cursor_level *branch = &cursor->levels[level];
		const size_t slot = search(branch->page, 1, key, exact);
		branch->slot = *exact ? slot : slot - 1;
		TRY(enter_child(cursor, level));
	}
	struct cursor_level *leaf = &cursor->levels[0];
	leaf->slot = search(leaf->page, 0, key, exact);
	if (*exact || (leaf->slot > 0 && leaf->slot < page_node_count(leaf->page)))
		return OK;
	return check_leaf_beside(cursor, leaf->slot == 0 ? BACKWARD : FORWARD);
}

enum error cursor_seek(struct lmdb_cursor *cursor, struct bytes from, enum direction direction)
{
	if (from.size == 0) {
		TRY(enter_root(cursor));
		go_to_edge(&cursor->levels[cursor->depth - 1], direction);
		return descend(cursor, cursor->depth - 1, direction);
	}
	bool exact;
	TRY(cursor_find(cursor, from, &exact));
	const struct cursor_level *leaf = &cursor->levels[0];
	if (exact || (direction == FORWARD && leaf->slot < page_node_count(leaf->page)))
		return OK;
	return cursor_step(cursor, 0, direction);
}

enum error cursor_overflow_run(const struct lmdb_cursor *cursor, struct page_node node,
			       uint32_t *run)
{
	const struct lmdb_pages *pages = cursor->pages;
	const uint64_t first = native64_load(node_data(node));
	*run = overflow_run(pages->map + first * pages->page_size, first, node.header.size,
			    pages->page_size);
	return *run > 0 && first + *run - 1 <= pages->snapshot.meta.last_page
		       ? OK
		       : page_fail(cursor->tree, first, "is overwritten");
}
