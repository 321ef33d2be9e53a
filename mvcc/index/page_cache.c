/* Loading saved pages, and freeing those that were not used lately. */
#include "mvcc/index/index_internal.h"
#include "store/base/numbers.h"
#include "store/checked_row.h"

#define CACHE_BYTES_MIN ((size_t)768 << 10)
#define CACHE_BYTES_MAX ((size_t)32 << 20)
#define CACHE_BYTES_PER_KEY 320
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

static enum error make_empty_root(struct index *index, struct page_slot *root)
{
	root->page = page_new(0, 0);
	if (root->page == NULL)
		return ERR_NO_MEMORY;
	root->id = index->next_id++;
	summary_count(&root->summary, root->page);
	return OK;
}

enum error cache_load(struct index *index, const struct page *parent, struct page_slot *slot)
{
	if (slot->page == NULL) {
		const enum error error = parent == NULL && slot->stamp == 0
						 ? make_empty_root(index, slot)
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
	index->newly_dirty++;
	/* Pages that can never be saved give a trim nothing to free. */
	if (index->saves)
		index->clock += page_memory(page);
	page->used = index->clock;
}

/* What is left in memory after some pages were freed. */
struct remainder {
	size_t bytes; /* of the saved pages */
	size_t live_keys;
};

/* Frees the saved pages that were last used before `time`. True if the slot's own page stays. */
static bool evict(struct page_slot *slot, uint64_t time, struct remainder *left)
{
	struct page *page = slot->page;
	bool stays = page->dirty || page->used >= time;
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		if (page->slots[i].page != NULL)
			stays |= evict(&page->slots[i], time, left);
	if (!stays) {
		page_free(page);
		slot->page = NULL;
	} else if (!page->dirty) {
		left->bytes += page_memory(page);
		left->live_keys += page->height == 0 ? (size_t)slot->summary.living : 0;
	}
	return stays;
}

/* The cache grows with the existing keys that are in use, and not with their history. */
static size_t limit_for(const struct index *index, size_t live_keys)
{
	return index->limits.cache_bytes != 0
		       ? index->limits.cache_bytes
		       : smaller(CACHE_BYTES_MIN + live_keys * CACHE_BYTES_PER_KEY,
				 CACHE_BYTES_MAX);
}

void cache_shrink(struct index *index, struct page *kept, size_t limit)
{
	index->epoch++;
	index->clock++;
	if (kept != NULL)
		kept->used = index->clock;
	size_t allowed = 0;
	for (uint64_t time = 0; index->root.page != NULL;) {
		struct remainder left = {0};
		(void)evict(&index->root, time, &left);
		allowed = limit_for(index, left.live_keys);
		const size_t wanted = smaller(limit, allowed - allowed / TRIMS_PER_CACHE);
		if (left.bytes <= wanted || time == index->clock)
			break;
		time = index->clock - smaller(wanted, (index->clock - time) / 2);
	}
	index->trim_due = index->clock + allowed / TRIMS_PER_CACHE;
}

void cache_trim(struct index *index, struct page *kept)
{
	if (index->clock > index->trim_due)
		cache_shrink(index, kept, SIZE_MAX);
}

bool index_cache_has_grown(const struct index *index)
{
	return index->saves && index_memory(index) > 2 * CACHE_BYTES_MIN;
}

void index_shrink_cache(struct index *index)
{
	cache_shrink(index, NULL, CACHE_BYTES_MIN);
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
