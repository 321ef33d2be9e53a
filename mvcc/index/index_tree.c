/* Finding, adding and removing single rows, and keeping the tree balanced. */
#include "mvcc/index/index_internal.h"

static enum error descend(struct index *index, struct bytes key, struct revision at,
			  struct index_path *path)
{
	const struct page_target target = {key, at, false};
	const struct page *parent = NULL;
	path->depth = 0;
	for (struct page_slot *slot = &index->root;; slot = &parent->slots[path->position]) {
		TRY(cache_load(index, parent, slot));
		parent = slot->page;
		path->slots[path->depth++] = slot;
		path->position = page_search(parent, &target);
		if (parent->height == 0)
			return OK;
	}
}

/* Where the path's slot at `level` lies in its branch. */
static size_t slot_number(const struct index_path *path, size_t level)
{
	return (size_t)(path->slots[level] - path->slots[level - 1]->page->slots);
}

/* Moves from a gap between rows to the row before it, which must be one of `key`. */
static enum error step_back(struct index *index, struct bytes key, struct index_path *path)
{
	while (path->position == 0) {
		size_t level = path->depth - 1;
		while (level > 0 && slot_number(path, level) == 0)
			level--;
		const struct page_slot *bound = path->slots[level];
		if (level == 0 || bound->at.main == 0 ||
		    !bytes_equal(buffer_bytes(&bound->key), key))
			return ERR_NOT_FOUND;
		TRY(descend(index, key, just_before(bound->at), path));
	}
	path->position--;
	return bytes_equal(page_key(path_end(path)->page, path->position), key) ? OK
										: ERR_NOT_FOUND;
}

enum error tree_find(struct index *index, struct bytes key, struct revision at,
		     struct index_path *path)
{
	TRY(descend(index, key, at, path));
	return step_back(index, key, path);
}

static void mark_path(struct index *index, const struct index_path *path)
{
	index->epoch++;
	for (size_t i = 0; i < path->depth; i++)
		cache_mark_dirty(index, path->slots[i]->page);
}

static void set_entry(struct index *index, const struct index_path *path, struct index_entry entry)
{
	const struct index_entry old = *path_entry(path);
	*path_entry(path) = entry;
	mark_path(index, path);
	for (size_t i = 0; i < path->depth; i++) {
		struct page_summary *summary = &path->slots[i]->summary;
		summary_remove_row(summary, &old);
		summary_add_row(summary, &entry, summary->least_level);
	}
}

static void set_until(struct index *index, const struct index_path *path, int64_t until)
{
	set_entry(index, path, (struct index_entry){path_entry(path)->version, until});
}

static bool is_full(const struct index *index, const struct page_slot *slot)
{
	return page_fill(slot->page) >= index->limits.page_slots;
}

static enum error add_root(struct index *index)
{
	const size_t height = index->root.page->height + 1U;
	struct page *root = height < INDEX_DEPTH_MAX ? page_new((uint8_t)height, 0) : NULL;
	if (root == NULL)
		return ERR_NO_MEMORY;
	root->slots[root->count++] = index->root;
	index->root = (struct page_slot){.id = index->next_id++, .page = root};
	summary_count(&index->root.summary, root);
	cache_mark_dirty(index, root);
	return OK;
}

/* One step towards room in the path's full leaf. The path is spent. */
static enum error make_room(struct index *index, const struct index_path *path)
{
	mark_path(index, path);
	for (size_t i = 0; i < path->depth; i++)
		summary_forget_spans(&path->slots[i]->summary);
	size_t level = path->depth - 1;
	while (level > 0 && is_full(index, path->slots[level - 1]))
		level--;
	if (level == 0)
		return add_root(index);

	struct page_slot *left = path->slots[level];
	const size_t count = left->page->count;
	const size_t place =
		level + 1 < path->depth ? slot_number(path, level + 1) + 1 : path->position;
	struct page_slot right;
	/* Rows that come in order would leave every page half empty. */
	TRY(page_split(left->page, place == count ? count - 1 - count / 16 : count / 2, &right));
	right.id = index->next_id++;
	cache_mark_dirty(index, right.page);
	summary_count(&left->summary, left->page);
	summary_count(&right.summary, right.page);
	struct page *parent = path->slots[level - 1]->page;
	memmove(left + 2, left + 1,
		(parent->count++ - slot_number(path, level) - 1) * sizeof *left);
	left[1] = right;
	return OK;
}

enum error tree_add(struct index *index, struct bytes key, const struct key_version *version,
		    struct key_version *before)
{
	struct index_path path;
	TRY(descend(index, key, version->at, &path));
	while (is_full(index, path_end(&path))) {
		TRY(make_room(index, &path));
		TRY(descend(index, key, version->at, &path));
	}
	struct index_path previous = path;
	const enum error found = step_back(index, key, &previous);
	if (found != ERR_NOT_FOUND)
		TRY(found);
	const struct index_entry entry = {*version, LIFESPAN_OPEN};
	TRY(page_insert_row(path_end(&path)->page, path.position, key, &entry));

	*before = (struct key_version){.tombstone = true};
	if (found == OK) {
		*before = path_entry(&previous)->version;
		set_until(index, &previous, version->at.main);
	}
	mark_path(index, &path);
	const int64_t level = key_level(key);
	for (size_t i = 0; i < path.depth; i++)
		summary_add_row(&path.slots[i]->summary, &entry, level);
	index->status.rows++;
	index->unsaved_rows++;
	return OK;
}

/* Frees a slot whose page is in memory, and has nothing below it any more. */
static void discard(struct index *index, struct page_slot *slot)
{
	index_retire_page(index, slot);
	index->unsaved_pages -= slot->page->dirty;
	page_slot_free(slot);
}

static void remove_slot(struct index *index, struct page *branch, size_t number)
{
	struct page_slot *slot = &branch->slots[number];
	discard(index, slot);
	memmove(slot, slot + 1, (--branch->count - number) * sizeof *slot);
}

/* Joins a child of a branch with the next one, if they fit well in one page. */
static bool join_children(struct index *index, struct page *branch, size_t number)
{
	if (number + 1 >= branch->count)
		return false;
	struct page_slot *left = &branch->slots[number];
	if (cache_load(index, branch, left) != OK || cache_load(index, branch, left + 1) != OK ||
	    page_fill(left->page) + page_fill(left[1].page) > index->limits.page_slots * 3 / 4 ||
	    page_join(left->page, left + 1) != OK)
		return false;
	cache_mark_dirty(index, left->page);
	summary_count(&left->summary, left->page);
	remove_slot(index, branch, number + 1);
	return true;
}

/* What cannot be joined now does no harm, so nothing here fails. */
static void rebalance(struct index *index, const struct index_path *path)
{
	for (size_t level = path->depth - 1; level > 0; level--) {
		struct page *branch = path->slots[level - 1]->page;
		const struct page *page = path->slots[level]->page;
		const size_t number = slot_number(path, level);
		if (page->count == 0)
			remove_slot(index, branch, number);
		else if (page_fill(page) > index->limits.page_slots / 3)
			break;
		else if (number == 0 || !join_children(index, branch, number - 1))
			(void)join_children(index, branch, number);
	}
	for (struct page *root;
	     (root = index->root.page) != NULL && root->height > 0 && root->count <= 1;) {
		const struct page_slot child =
			root->count > 0 ? root->slots[0] : (struct page_slot){0};
		root->count = 0;
		discard(index, &index->root);
		index->root = child;
	}
}

static enum error find_exactly(struct index *index, struct bytes key, struct revision at,
			       struct index_path *path)
{
	TRY(tree_find(index, key, at, path));
	return revision_compare(path_entry(path)->version.at, at) == 0 ? OK : ERR_NOT_FOUND;
}

enum error tree_make_marker(struct index *index, struct bytes key, struct revision at)
{
	struct index_path path;
	TRY(find_exactly(index, key, at, &path));
	const struct key_version marker = {.at = at, .tombstone = true, .dropped = true};
	set_entry(index, &path, (struct index_entry){marker, path_entry(&path)->until});
	index->unsaved_rows++;
	return OK;
}

/* The first leaf below a slot, which is not the root's. */
static enum error find_first_leaf(struct index *index, const struct page *parent,
				  struct page_slot *slot, const struct page **leaf)
{
	for (;; parent = slot->page, slot = slot->page->slots) {
		TRY(cache_load(index, parent, slot));
		*leaf = slot->page;
		if (slot->page->height == 0)
			return OK;
	}
}

/*
 * A bound must not keep the name of a key that is gone, since a name can be a secret. This raises
 * those on the path to the first key that will be left below them. The path's row is about to go.
 */
static enum error raise_bounds(struct index *index, struct bytes key, const struct index_path *path)
{
	const struct page *leaf = path_end(path)->page;
	if (path->position > 0)
		return OK;
	bool exists = leaf->count > 1;
	struct bytes next = exists ? page_key(leaf, 1) : BYTES("");
	for (size_t level = path->depth; level-- > 0;) {
		struct page_slot *slot = path->slots[level];
		if (exists && !bytes_equal(next, key) &&
		    bytes_equal(buffer_bytes(&slot->key), key)) {
			TRY(buffer_set(&slot->key, next));
			slot->at = (struct revision){0};
		}
		if (level == 0 || slot_number(path, level) > 0)
			break;
		const struct page *parent = path->slots[level - 1]->page;
		if (!exists && parent->count > 1) {
			TRY(find_first_leaf(index, parent, slot + 1, &leaf));
			next = page_key(leaf, 0);
			exists = true;
		}
	}
	return OK;
}

enum error tree_remove(struct index *index, struct bytes key, struct revision at)
{
	struct index_path path;
	TRY(find_exactly(index, key, at, &path));
	const struct index_entry entry = *path_entry(&path);
	struct index_path previous = path;
	const enum error found = step_back(index, key, &previous);
	if (found == OK)
		set_until(index, &previous, entry.until);
	else if (found != ERR_NOT_FOUND)
		return found;
	TRY(raise_bounds(index, key, &path));
	mark_path(index, &path);
	for (size_t i = 0; i < path.depth; i++)
		summary_remove_row(&path.slots[i]->summary, &entry);
	page_remove_row(path_end(&path)->page, path.position);
	index->status.rows--;
	index->unsaved_rows++;
	rebalance(index, &path);
	return OK;
}
