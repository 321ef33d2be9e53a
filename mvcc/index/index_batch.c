/* Keeping the index in step with the store's batches, in memory and through the journal. */
#include "mvcc/index/index_internal.h"
#include "store/base/byte_list.h"
#include "store/base/varint.h"
#include "store/checked_row.h"

#define KEPT_LIST_MAX ((size_t)1 << 16) /* the memory of a larger one is given back */
/* Added to a sub-revision in the journal. */
#define BECOMES_MARKER ((uint64_t)SUB_REVISION_MAX + 1)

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

static enum error plan_removal(struct index *index, struct bytes key, struct revision at,
			       uint64_t flag)
{
	struct buffer *list = &index->removals;
	const size_t size = list->size;
	varint_append(list, (uint64_t)at.main);
	varint_append(list, (uint64_t)at.sub | flag);
	varint_append(list, key.size);
	buffer_append(list, key);
	return finish_adding(list, size, buffer_status(list));
}

enum error index_plan_removal(struct index *index, struct bytes key, struct revision at)
{
	TRY(plan_removal(index, key, at, 0));
	index->added_rows--;
	return OK;
}

enum error index_plan_marker(struct index *index, struct bytes key, struct revision at)
{
	return plan_removal(index, key, at, BECOMES_MARKER);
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
		const struct bytes key = bytes_of(list.data, size);
		const struct revision at = {(int64_t)revision, (int64_t)(sub & ~BECOMES_MARKER)};
		const enum error error = (sub & BECOMES_MARKER) != 0
						 ? tree_make_marker(index, key, at)
						 : tree_remove(index, key, at);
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
	index_save_if_due(index);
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

enum error index_apply_journal(struct index *index)
{
	enum error error;
	while ((error = apply_journal_row(index)) == OK)
		index->journal_rows++;
	return error == ERR_NOT_FOUND ? OK : error;
}
