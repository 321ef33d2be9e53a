/* Lookups and walks. A walk loads only the pages whose summaries say that they may matter. */
#include "mvcc/index/index_internal.h"
#include "store/base/numbers.h"

#define NOT_ENTERED SIZE_MAX /* as a path's position: its last slot has yet to be looked at */

enum error index_find(struct index *index, struct bytes key, struct revision at,
		      struct index_entry *found)
{
	struct index_path path;
	bool retried = false;
	enum error error;
	do {
		TRY(index_begin(index));
		error = tree_find(index, key, at, &path);
	} while (index_retries(index, error, &retried));
	TRY(error);
	*found = *path_entry(&path);
	return OK;
}

/* A leaf that has changed is in memory, where its spans are quickly found again. */
static int64_t reach_of(struct page_slot *slot, int64_t revision)
{
	struct page_summary *summary = &slot->summary;
	if (summary->stale && revision < summary->last_change && slot->page != NULL &&
	    slot->page->height == 0)
		summary_compute(summary, slot->page);
	return summary_reach(summary, revision);
}

static bool may_hold(struct index_cursor *cursor, struct page_slot *slot)
{
	const int64_t revision = cursor->revision;
	cursor->steps++;
	if (cursor->scope == INDEX_ALL_ROWS)
		return true;
	if (cursor->scope == INDEX_LEASED)
		return slot->summary.leased > 0;
	return reach_of(slot, revision) > revision ||
	       (cursor->scope == INDEX_WITH_DELETED && slot->summary.first < revision &&
		slot->summary.deleted_until > revision);
}

static bool is_shown(const struct index_entry *entry, int64_t revision)
{
	return entry->version.at.main <= revision && revision < entry->until;
}

static bool is_wanted(const struct index_cursor *cursor, const struct index_entry *entry)
{
	if (cursor->scope == INDEX_ALL_ROWS)
		return true;
	if (cursor->scope == INDEX_LEASED)
		return entry->until == LIFESPAN_OPEN && entry->version.lease != 0;
	return is_shown(entry, cursor->revision) &&
	       (cursor->scope == INDEX_WITH_DELETED || !entry->version.tombstone);
}

static bool is_beyond(const struct index_cursor *cursor, struct bytes key)
{
	return cursor->end.size > 0 && bytes_compare(key, cursor->end) >= 0;
}

/* Moves to the slot that follows the path's last one, however far up that is. */
static bool leave_slot(struct index_cursor *cursor)
{
	struct index_path *path = &cursor->path;
	path->position = NOT_ENTERED;
	for (; path->depth > 1; path->depth--) {
		const struct page *branch = path->slots[path->depth - 2]->page;
		if (++path->slots[path->depth - 1] < branch->slots + branch->count)
			return !is_beyond(cursor, buffer_bytes(&path_end(path)->key));
	}
	return false;
}

/* Goes down from the path's last slot while that may hold a row: to the target, or to the left. */
static enum error enter(struct index_cursor *cursor, const struct page_target *target)
{
	struct index_path *path = &cursor->path;
	while (may_hold(cursor, path_end(path))) {
		TRY(cache_load_end(cursor->index, path));
		struct page *page = path_end(path)->page;
		cache_trim(cursor->index, page);
		const size_t position = target != NULL ? page_search(page, target) : 0;
		if (page->height == 0) {
			path->position = position;
			break;
		}
		path->slots[path->depth++] = &page->slots[position];
	}
	return OK;
}

/* Moves on to the first row of the cursor's scope, from its position on. */
static enum error settle(struct index_cursor *cursor)
{
	struct index_path *path = &cursor->path;
	for (;;) {
		const struct page *leaf = path_end(path)->page;
		for (; path->position != NOT_ENTERED && path->position < leaf->count;
		     path->position++) {
			cursor->steps += page_starts_key(leaf, path->position);
			if (is_wanted(cursor, path_entry(path)))
				return OK;
		}
		if (!leave_slot(cursor))
			return ERR_NOT_FOUND;
		TRY(enter(cursor, NULL));
	}
}

static enum error take_row(struct index_cursor *cursor)
{
	const struct bytes key = page_key(path_end(&cursor->path)->page, cursor->path.position);
	if (is_beyond(cursor, key))
		return ERR_NOT_FOUND;
	cursor->entry = *path_entry(&cursor->path);
	cursor->epoch = cursor->index->epoch;
	return buffer_set(&cursor->key, key);
}

static enum error seek(struct index_cursor *cursor, const struct page_target *target)
{
	bool retried = false;
	enum error error;
	do {
		TRY(index_begin(cursor->index));
		cursor->path.slots[0] = &cursor->index->root;
		cursor->path.depth = 1;
		cursor->path.position = NOT_ENTERED;
		error = enter(cursor, target);
		if (error == OK)
			error = settle(cursor);
	} while (index_retries(cursor->index, error, &retried));
	TRY(error);
	return take_row(cursor);
}

enum error index_seek(struct index_cursor *cursor, struct bytes key)
{
	return seek(cursor, &(struct page_target){.key = key});
}

enum error index_seek_past(struct index_cursor *cursor, struct bytes prefix)
{
	return seek(cursor, &(struct page_target){.key = prefix, .past_prefix = true});
}

enum error index_next(struct index_cursor *cursor)
{
	if (cursor->epoch == cursor->index->epoch && !cursor->index->damaged) {
		cursor->path.position++;
		const enum error error = settle(cursor);
		if (error == OK)
			return take_row(cursor);
		if (!cursor->index->damaged)
			return error;
	}
	const struct revision after = cursor->scope == INDEX_ALL_ROWS
					      ? cursor->entry.version.at
					      : end_of_revision(LIFESPAN_OPEN);
	return seek(cursor, &(struct page_target){buffer_bytes(&cursor->key), after, false});
}

void index_cursor_free(struct index_cursor *cursor)
{
	buffer_free(&cursor->key);
}

enum error index_find_after(struct index *index, struct bytes key, struct revision at,
			    struct index_entry *found)
{
	struct index_cursor cursor = {.index = index, .scope = INDEX_ALL_ROWS};
	enum error error = seek(&cursor, &(struct page_target){key, at, false});
	if (error == OK && !bytes_equal(buffer_bytes(&cursor.key), key))
		error = ERR_NOT_FOUND;
	if (error == OK)
		*found = cursor.entry;
	index_cursor_free(&cursor);
	return error;
}

/* No deletion below the slot that the search is after can be later than this. */
static int64_t latest_possible(const struct deletion_search *search, int64_t level,
			       struct page_slot *slot)
{
	const struct page_summary *summary = &slot->summary;
	if (summary->least_level > level || summary->deleted_until <= search->revision ||
	    summary->last_deletion <= search->latest)
		return 0;
	const int64_t reach = reach_of(slot, search->revision);
	return earlier_of(earlier_of(reach, search->revision), summary->last_deletion);
}

static void search_leaf(struct deletion_search *search, int64_t level, const struct page *leaf,
			size_t first, size_t end)
{
	for (size_t i = first; i < end; i++) {
		const struct index_entry *entry = &leaf->rows[i].entry;
		const struct bytes key = page_key(leaf, i);
		search->steps += page_starts_key(leaf, i);
		if (entry->version.tombstone && !entry->version.dropped &&
		    entry->version.at.main > search->latest && is_shown(entry, search->revision) &&
		    key.size > search->prefix.size && key_level(key) == level &&
		    !bytes_equal(bytes_after(key, search->prefix.size), search->ignored))
			search->latest = entry->version.at.main;
	}
}

/* Takes the most promising child first, whose answer mostly rules out the others. */
static enum error search_slot(struct index *index, struct deletion_search *search, int64_t level,
			      const struct page *parent, struct page_slot *slot)
{
	TRY(cache_load(index, parent, slot));
	struct page *page = slot->page;
	cache_trim(index, page);
	const size_t first = page_search(page, &(struct page_target){.key = search->prefix});
	const size_t last = page_search(
		page, &(struct page_target){.key = search->prefix, .past_prefix = true});
	if (page->height == 0) {
		search_leaf(search, level, page, first, last);
		return OK;
	}
	int64_t bounds[PAGE_SLOTS_MAX] = {0};
	search->steps += last + 1 - first;
	for (size_t i = first; i <= last; i++)
		bounds[i] = latest_possible(search, level, &page->slots[i]);
	for (;;) {
		size_t best = first;
		for (size_t i = first; i <= last; i++)
			best = bounds[i] > bounds[best] ? i : best;
		if (bounds[best] <= search->latest)
			return OK;
		bounds[best] = 0;
		TRY(search_slot(index, search, level, page, &page->slots[best]));
	}
}

enum error index_find_last_deletion(struct index *index, struct deletion_search *search)
{
	const int64_t level = key_level(search->prefix) + bytes_ends_with(search->prefix, '/');
	bool retried = false;
	enum error error;
	do {
		TRY(index_begin(index));
		error = search_slot(index, search, level, NULL, &index->root);
	} while (index_retries(index, error, &retried));
	return error;
}
