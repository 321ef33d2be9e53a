/* Loading saved pages, and freeing those that were not used lately. */
#include "mvcc/index/index_internal.h"
#include "store/checked_row.h"

#define TRIMS_PER_CACHE 4 /* how often it is trimmed while as many bytes come in as it holds */

enum error cache_read_row(struct index *index, struct bytes key, struct bytes *value)
{
	const enum error error = store_get(index->store, TABLE_INDEX, key, &index->scratch);
	/* Writing to a table whose own pages are damaged would fail the store's commits. */
	if (error == ERR_CORRUPT || error == ERR_IO) {
		index->saves = false;
		return ERR_CORRUPT;
	}
	TRY(error);
	return checked_row_verify(TABLE_INDEX, key, buffer_bytes(&index->scratch), value) ==
			       RECORD_SOUND
		       ? OK
		       : ERR_CORRUPT;
}

static enum error read_page(struct index *index, const struct page *parent, struct page_slot *slot)
{
	struct numbered_key key;
	struct bytes encoded;
	index->status.pages_read++;
	TRY(cache_read_row(index, numbered_key(&key, PAGE_PREFIX, (int64_t)slot->id), &encoded));
	TRY(page_decode(encoded, slot->stamp, &slot->page));
	if (parent == NULL || (slot->page->height + 1 == parent->height && slot->page->count > 0))
		return OK;
	page_free(slot->page);
	slot->page = NULL;
	return ERR_CORRUPT;
}

static enum error make_empty_root(struct index *index)
{
	index->root.page = page_new(0, 0);
	if (index->root.page == NULL)
		return ERR_NO_MEMORY;
	index->root.id = index->next_id++;
	summary_count(&index->root.summary, index->root.page);
	return OK;
}

enum error cache_load(struct index *index, const struct page *parent, struct page_slot *slot)
{
	if (slot->page == NULL) {
		const enum error error = parent == NULL && slot->stamp == 0
						 ? make_empty_root(index)
						 : read_page(index, parent, slot);
		if (error == ERR_CORRUPT || error == ERR_NOT_FOUND) {
			index->damaged = true;
			return fail(ERR_CORRUPT, "a page of the saved index is damaged or missing");
		}
		TRY(error);
		index->clock += page_memory(slot->page);
	}
	slot->page->used = index->clock;
	return OK;
}

enum error cache_load_end(struct index *index, const struct index_path *path)
{
	return cache_load(index, path->depth > 1 ? path->slots[path->depth - 2]->page : NULL,
			  path_end(path));
}

void cache_mark_dirty(struct index *index, struct page *page)
{
	if (page->dirty)
		return;
	page->dirty = true;
	index->unsaved_pages++;
	/* Pages that can never be saved give a trim nothing to free. */
	if (index->saves)
		index->clock += page_memory(page);
	page->used = index->clock;
}

/* Frees the saved pages that were last used before `time`. Returns the memory of the others. */
static size_t evict(struct page_slot *slot, uint64_t time)
{
	struct page *page = slot->page;
	size_t below = 0;
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		if (page->slots[i].page != NULL)
			below += evict(&page->slots[i], time);
	if (page->dirty)
		return below;
	if (below > 0 || page->used >= time)
		return below + page_memory(page);
	page_free(page);
	slot->page = NULL;
	return 0;
}

void cache_shrink(struct index *index, size_t limit)
{
	index->epoch++;
	index->trimmed_at = index->clock;
	for (uint64_t age = limit; index->root.page != NULL; age /= 2)
		if (evict(&index->root, index->clock > age ? index->clock - age : 0) <= limit ||
		    age == 0)
			break;
}

void cache_trim(struct index *index, struct page *kept)
{
	const size_t step = index->limits.cache_bytes / TRIMS_PER_CACHE;
	if (index->clock - index->trimmed_at <= step)
		return;
	index->clock++;
	if (kept != NULL)
		kept->used = index->clock;
	cache_shrink(index, index->limits.cache_bytes - step);
}

static size_t memory_below(const struct page *page)
{
	if (page == NULL)
		return 0;
	size_t size = page_memory(page);
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		size += memory_below(page->slots[i].page);
	return size;
}

size_t index_memory(const struct index *index)
{
	return memory_below(index->root.page);
}
