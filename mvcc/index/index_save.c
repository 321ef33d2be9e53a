/*
 * Saving the index, and finding what was saved.
 *
 * The longer changed pages wait, the more changes one write of each covers. So that the save then
 * holds nobody up, it goes in steps. A step writes some pages under new IDs, which leaves the saved
 * tree whole. The last step writes the rest and the root, and deletes the pages that were replaced.
 */
#include "mvcc/index/index_internal.h"
#include "store/base/numbers.h"
#include "store/checked_row.h"

#define WORTH_SAVING_ROWS 512
#define DELETES_PER_BATCH 4096
#define PAGE_BYTES_TYPICAL 2048
#define PAUSE_WRITES 1024 /* after a save has failed */

/* With more keys, changes spread over more pages, and more may wait. */
#define KEYS_PER_UNSAVED_PAGE 16
#define KEYS_PER_UNSAVED_ROW 3
#define COUNTED_KEYS_MAX 100000

bool index_is_worth_saving(const struct index *index)
{
	return index->saves && (index->stamp > 0 || index->status.rows >= WORTH_SAVING_ROWS);
}

static bool is_due(const struct index *index)
{
	const uint64_t keys = smaller((uint64_t)index->root.summary.living, COUNTED_KEYS_MAX);
	return index->saving ||
	       index->unsaved_pages >= index->limits.unsaved_pages + keys / KEYS_PER_UNSAVED_PAGE ||
	       index->unsaved_rows >= index->limits.unsaved_rows + keys / KEYS_PER_UNSAVED_ROW;
}

void index_summarize(struct page_slot *slot)
{
	const struct page *page = slot->page;
	if (page == NULL || !page->dirty)
		return;
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		index_summarize(&page->slots[i]);
	summary_compute(&slot->summary, page);
}

static void put_scratch(struct index *index, struct store_batch *batch, struct bytes key)
{
	if (index->scratch.failed)
		batch->encoded.failed = true;
	else
		checked_row_put(batch, TABLE_INDEX, key, buffer_bytes(&index->scratch));
}

void index_retire_page(struct index *index, const struct page_slot *slot)
{
	if (slot->stamp != 0)
		buffer_append(&index->unused, bytes_of(&slot->id, sizeof slot->id));
	/* Nothing but a rebuild would ever delete the page. */
	index->damaged |= index->unused.failed;
}

struct save {
	struct store_batch batch;
	size_t pages_left;
	bool moves_pages; /* to new IDs */
};

/* Children come before their parent, which holds their IDs and summaries. */
static void put_dirty_pages(struct index *index, struct save *save, struct page_slot *slot)
{
	const struct page *page = slot->page;
	if (page == NULL || !page->dirty)
		return;
	for (size_t i = 0; page->height > 0 && i < page->count && save->pages_left > 0; i++)
		put_dirty_pages(index, save, &page->slots[i]);
	if (save->pages_left == 0)
		return;
	save->pages_left--;
	if (save->moves_pages) {
		index_retire_page(index, slot);
		slot->id = index->next_id++;
	}
	struct numbered_key key;
	slot->stamp = index->stamp;
	summary_compute(&slot->summary, page);
	buffer_clear(&index->scratch);
	page_encode(page, slot->stamp, &index->scratch);
	put_scratch(index, &save->batch, numbered_key(&key, PAGE_PREFIX, (int64_t)slot->id));
}

static void mark_saved(struct index *index, const struct page_slot *slot)
{
	struct page *page = slot->page;
	if (page == NULL || !page->dirty)
		return;
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		mark_saved(index, &page->slots[i]);
	if (slot->stamp != index->stamp)
		return;
	page->dirty = false;
	index->unsaved_pages--;
	index->status.pages_written++;
}

static void put_root(struct index *index, struct store_batch *batch)
{
	struct numbered_key key;
	for (int64_t i = 0; i < index->journal_rows; i++)
		store_batch_delete(batch, TABLE_INDEX, numbered_key(&key, JOURNAL_PREFIX, i));
	for (size_t at = 0; at < index->unused.size; at += sizeof(int64_t)) {
		int64_t id;
		memcpy(&id, index->unused.data + at, sizeof id);
		store_batch_delete(batch, TABLE_INDEX, numbered_key(&key, PAGE_PREFIX, id));
	}
	buffer_clear(&index->scratch);
	root_encode(&(struct saved_root){index->revision, index->status.rows, index->next_id,
					 index->stamp},
		    &index->root, &index->scratch);
	put_scratch(index, batch, ROOT_KEY);
}

static enum error write_pages(struct index *index, size_t count, bool with_root)
{
	struct save save = {.pages_left = count, .moves_pages = index->has_root && !with_root};
	index->stamp++;
	put_dirty_pages(index, &save, &index->root);
	if (with_root)
		put_root(index, &save.batch);
	/* Later saves mostly replace pages, and a compaction on a full disk needs them. */
	const enum error error =
		index->has_root || store_has_room(index->store, save.batch.encoded.size)
			? store_write(index->store, &save.batch, NULL)
			: fail(ERR_NO_SPACE, "the disk has no room for the index");
	store_batch_free(&save.batch);
	buffer_free(&index->scratch);
	TRY(error);
	mark_saved(index, &index->root);
	return OK;
}

enum error index_spill(struct index *index)
{
	TRY(write_pages(index, SIZE_MAX, false));
	cache_shrink(index, NULL, SIZE_MAX);
	return OK;
}

enum error index_save(struct index *index)
{
	index->saving = false;
	TRY(write_pages(index, SIZE_MAX, true));
	buffer_free(&index->unused);
	index->has_root = true;
	index->journal_rows = 0;
	index->unsaved_rows = 0;
	cache_shrink(index, NULL, SIZE_MAX);
	return OK;
}

/* A step writes more pages than have changed since the one before, so the save comes to an end. */
static enum error take_step(struct index *index)
{
	const size_t count = index->limits.unsaved_pages / 2 + 1 + 2 * index->newly_dirty;
	index->saving = index->unsaved_pages > count &&
			store_has_room(index->store, count * PAGE_BYTES_TYPICAL);
	return index->saving ? write_pages(index, count, false) : index_save(index);
}

void index_save_if_due(struct index *index)
{
	if (index->pause_writes > 0)
		index->pause_writes--;
	else if (index->saves && !index->damaged && is_due(index) && take_step(index) != OK)
		index->pause_writes = PAUSE_WRITES;
	index->newly_dirty = 0;
}

bool index_save_some(struct index *index)
{
	index->newly_dirty = 0;
	return !index->damaged && index_is_worth_saving(index) && index->unsaved_rows > 0 &&
	       take_step(index) == OK && index->saving;
}

enum error index_flush(struct index *index)
{
	TRY(index_begin(index));
	if (index_is_worth_saving(index) && index->unsaved_rows > 0)
		TRY(index_save(index));
	cache_shrink(index, NULL, 0);
	return OK;
}

/* A save that never came to its end has left pages with the IDs from the root's next one on. */
static bool retire_orphan(void *context, struct bytes key, struct bytes stored)
{
	struct index *index = context;
	(void)stored;
	if (!bytes_has_prefix(key, PAGE_PREFIX) || key.size != PAGE_PREFIX.size + sizeof(uint64_t))
		return false;
	const uint64_t id = be64_load(key.data + PAGE_PREFIX.size);
	if (id < index->next_id || id > (uint64_t)REVISION_MAX)
		return false;
	index_retire_page(index, &(struct page_slot){.id = id, .stamp = 1});
	index->next_id = id + 1;
	index->unsaved_rows++;
	return true;
}

enum error index_load_saved(struct index *index)
{
	struct bytes encoded;
	struct saved_root root;
	TRY(cache_read_row(index, ROOT_KEY, &encoded));
	TRY(root_decode(encoded, &root, &index->root));
	index->has_root = true;
	index->revision = root.revision;
	index->status.rows = root.rows;
	index->next_id = root.next_id;
	index->stamp = root.stamp;
	struct numbered_key key;
	TRY(store_scan(index->store, TABLE_INDEX,
		       numbered_key(&key, PAGE_PREFIX, (int64_t)root.next_id), FORWARD,
		       retire_orphan, index));
	return index_apply_journal(index);
}

static bool delete_row(void *context, struct bytes key, struct bytes stored)
{
	struct store_batch *batch = context;
	(void)stored;
	store_batch_delete(batch, TABLE_INDEX, key);
	return batch->count < DELETES_PER_BATCH;
}

void index_delete_saved(struct index *index)
{
	struct store_batch batch = {0};
	/* The root has the last key, and so goes first. */
	for (bool more = true; more && index->saves; store_batch_clear(&batch)) {
		index->saves = store_scan(index->store, TABLE_INDEX, BYTES(""), BACKWARD,
					  delete_row, &batch) == OK &&
			       store_write(index->store, &batch, NULL) == OK;
		more = batch.count >= DELETES_PER_BATCH;
	}
	store_batch_free(&batch);
	buffer_free(&index->unused);
	index->has_root = index->saving = false;
	index->journal_rows = 0;
}
