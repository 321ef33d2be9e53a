/* Keeping the index in step with the store's batches, and saving it. */
#include "mvcc/index/index_internal.h"
#include "store/base/byte_list.h"
#include "store/base/varint.h"
#include "store/checked_row.h"

#define KEPT_LIST_MAX ((size_t)1 << 16) /* the memory of a larger one is given back */
#define WORTH_SAVING_ROWS 512
#define DELETES_PER_BATCH 4096

static void empty_list(struct buffer *list)
{
	if (list->capacity > KEPT_LIST_MAX)
		buffer_free(list);
	buffer_clear(list);
}

/* If the list could not take what was added after `size`, takes all of that back. */
static enum error finish_adding(struct buffer *list, size_t size, enum error error)
{
	if (error != OK) {
		buffer_clear(list);
		list->size = size;
	}
	return error;
}

enum error index_add(struct index *index, struct bytes key, const struct key_version *version,
		     struct key_version *before)
{
	bool retried = false;
	enum error error;
	do {
		TRY(index_begin(index));
		const size_t size = index->unwritten.size;
		byte_list_add(&index->unwritten, key);
		byte_list_add(&index->unwritten, bytes_of(version, sizeof *version));
		error = buffer_status(&index->unwritten);
		if (error == OK)
			error = tree_add(index, key, version, before);
		(void)finish_adding(&index->unwritten, size, error);
	} while (index_retries(index, error, &retried));
	TRY(error);
	index->staged_rows++;
	index->added_rows++;
	return OK;
}

enum error index_plan_removal(struct index *index, struct bytes key, struct revision at)
{
	struct buffer *list = &index->removals;
	const size_t size = list->size;
	varint_append(list, (uint64_t)at.main);
	varint_append(list, (uint64_t)at.sub);
	varint_append(list, key.size);
	buffer_append(list, key);
	TRY(finish_adding(list, size, buffer_status(list)));
	index->added_rows--;
	return OK;
}

/* Removes the rows that a row of the journal lists, if the tree has them. */
static enum error remove_listed(struct index *index, struct bytes list)
{
	while (list.size > 0) {
		uint64_t revision;
		uint64_t sub;
		uint64_t size;
		if (!varint_take(&list, &revision) || !varint_take(&list, &sub) ||
		    !varint_take(&list, &size) || size > list.size)
			return ERR_CORRUPT;
		const enum error error =
			tree_remove(index, bytes_of(list.data, size),
				    (struct revision){(int64_t)revision, (int64_t)sub});
		if (error != ERR_NOT_FOUND)
			TRY(error);
		list = bytes_after(list, size);
	}
	return OK;
}

static bool needs_journal(const struct index *index)
{
	return index->removals.size > 0 && index->has_root && index->saves;
}

void index_prepare_write(struct index *index, struct store_batch *batch)
{
	struct numbered_key key;
	if (needs_journal(index))
		checked_row_put(batch, TABLE_INDEX,
				numbered_key(&key, JOURNAL_PREFIX, index->journal_rows),
				buffer_bytes(&index->removals));
}

bool index_is_worth_saving(const struct index *index)
{
	return index->saves && (index->stamp > 0 || index->status.rows >= WORTH_SAVING_ROWS);
}

bool index_save_is_due(const struct index *index)
{
	return index->saves && (index->unsaved_pages >= index->limits.unsaved_pages ||
				index->unsaved_rows >= index->limits.unsaved_rows);
}

static void end_batch(struct index *index)
{
	empty_list(&index->removals);
	empty_list(&index->unwritten);
	index->added_rows = 0;
}

void index_written(struct index *index, int64_t revision)
{
	index->stored_rows += index->added_rows;
	index->journal_rows += needs_journal(index);
	if (!index->damaged && remove_listed(index, buffer_bytes(&index->removals)) != OK)
		index->damaged = true;
	end_batch(index);
	if (revision != index->revision) {
		/* Opening replays a revision that was saved while it was staged. */
		if (index->staged_rows > index->unsaved_rows)
			index->unsaved_rows = index->staged_rows;
		index->staged_rows = 0;
		index->revision = revision;
	}
	if (!index->damaged && index_save_is_due(index))
		(void)index_save(index, true);
}

void index_roll_back(struct index *index)
{
	struct bytes rest = buffer_bytes(&index->unwritten);
	for (struct bytes key, stored;
	     !index->damaged && byte_list_next(&rest, &key) && byte_list_next(&rest, &stored);) {
		struct key_version version;
		memcpy(&version, stored.data, sizeof version);
		index->damaged |= tree_remove(index, key, version.at) != OK;
	}
	end_batch(index);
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

static void put_dirty_pages(struct index *index, struct store_batch *batch, struct page_slot *slot)
{
	const struct page *page = slot->page;
	if (page == NULL || !page->dirty)
		return;
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		put_dirty_pages(index, batch, &page->slots[i]);
	struct numbered_key key;
	slot->stamp = index->stamp;
	buffer_clear(&index->scratch);
	page_encode(page, slot->stamp, &index->scratch);
	put_scratch(index, batch, numbered_key(&key, PAGE_PREFIX, (int64_t)slot->id));
}

static void mark_saved(struct index *index, struct page *page)
{
	if (page == NULL || !page->dirty)
		return;
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		mark_saved(index, page->slots[i].page);
	page->dirty = false;
	index->status.pages_written++;
}

static void put_root(struct index *index, struct store_batch *batch)
{
	struct numbered_key key;
	for (int64_t i = 0; i < index->journal_rows; i++)
		store_batch_delete(batch, TABLE_INDEX, numbered_key(&key, JOURNAL_PREFIX, i));
	buffer_clear(&index->scratch);
	root_encode(&(struct saved_root){index->revision, index->status.rows, index->next_id,
					 index->stamp},
		    &index->root, &index->scratch);
	put_scratch(index, batch, ROOT_KEY);
}

enum error index_save(struct index *index, bool with_root)
{
	struct store_batch batch = {0};
	/* A save that fails is tried again when as much has changed once more. */
	index->unsaved_pages = index->unsaved_rows = 0;
	index->stamp++;
	index_summarize(&index->root);
	put_dirty_pages(index, &batch, &index->root);
	for (size_t at = 0; at < index->unused.size; at += sizeof(int64_t)) {
		struct numbered_key key;
		int64_t id;
		memcpy(&id, index->unused.data + at, sizeof id);
		store_batch_delete(&batch, TABLE_INDEX, numbered_key(&key, PAGE_PREFIX, id));
	}
	if (with_root)
		put_root(index, &batch);
	/* Later saves mostly replace pages, and a compaction on a full disk needs them. */
	const enum error error = index->has_root || store_has_room(index->store, batch.encoded.size)
					 ? store_write(index->store, &batch, NULL)
					 : fail(ERR_NO_SPACE, "the disk has no room for the index");
	store_batch_free(&batch);
	TRY(error);
	mark_saved(index, index->root.page);
	empty_list(&index->unused);
	empty_list(&index->scratch);
	index->has_root = with_root;
	index->journal_rows = 0;
	index->clock++;
	cache_shrink(index, index->limits.cache_bytes);
	return OK;
}

enum error index_flush(struct index *index)
{
	TRY(index_begin(index));
	if (index_is_worth_saving(index) && index->unsaved_rows > 0)
		TRY(index_save(index, true));
	index->clock++;
	cache_shrink(index, 0);
	return OK;
}

/* ERR_NOT_FOUND after the last. */
static enum error apply_journal_row(struct index *index)
{
	struct numbered_key key;
	struct bytes list;
	TRY(cache_read_row(index, numbered_key(&key, JOURNAL_PREFIX, index->journal_rows), &list));
	/* Loading pages reuses the memory that it lies in. */
	TRY(buffer_set(&index->removals, list));
	const enum error error = remove_listed(index, buffer_bytes(&index->removals));
	empty_list(&index->removals);
	return error;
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
	enum error error;
	while ((error = apply_journal_row(index)) == OK)
		index->journal_rows++;
	return error == ERR_NOT_FOUND ? OK : error;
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
	index->has_root = false;
	index->journal_rows = 0;
}
