/*
 * Deleting records. A batch only names them, and they become changes to rows when it is written:
 * until then the packer may move a record into a block, or its value into a blob.
 */
#include "store/record_rewrite.h"

#include <stdlib.h>

#include "store/checked_row.h"
#include "store/record_table.h"
#include "store/store_internal.h"
#include "store/tables/batch.h"

enum error packed_revision_read(struct store *store, int64_t *revision)
{
	struct buffer stored = {0};
	const enum error error = store_get(store, TABLE_META, PACKED_KEY, &stored);
	if (error != OK ||
	    !checked_row_read_numbers(TABLE_META, PACKED_KEY, buffer_bytes(&stored), revision, 1))
		*revision = 0;
	buffer_free(&stored);
	return error == ERR_NOT_FOUND ? OK : error;
}

void packed_revision_put(struct store_batch *batch, int64_t revision)
{
	checked_row_put_numbers(batch, TABLE_META, PACKED_KEY, &revision, 1);
}

enum error record_block_put(struct store_batch *batch, struct block_writer *writer)
{
	if (writer->count == 0)
		return OK;
	struct row_key key;
	struct bytes stored;
	TRY(block_writer_finish(writer, &key, &stored));
	store_batch_put(batch, TABLE_REVISIONS, row_key_bytes(&key), stored);
	return OK;
}

struct deleter {
	struct store *store;
	const struct record_deletion *next; /* in the order of their places */
	const struct record_deletion *end;
	struct store_batch changes;
	int64_t first_unpacked; /* the oldest revision that a block has lost; 0 if none has */

	struct buffer key; /* of the row at hand; empty if there is none */
	struct buffer stored;
	struct row_visit visit;
	struct block_writer survivors;
	struct buffer scratch;
	bool lost;
};

static bool copy_first_row(void *context, struct bytes key, struct bytes stored)
{
	struct deleter *deleter = context;
	buffer_append(&deleter->key, key);
	buffer_append(&deleter->stored, stored);
	return false;
}

static enum error find_row(struct deleter *deleter)
{
	const struct row_key from = row_key_of(deleter->next->at, deleter->next->tombstone);
	buffer_clear(&deleter->key);
	buffer_clear(&deleter->stored);
	TRY(store_scan(deleter->store, TABLE_REVISIONS, row_key_bytes(&from), FORWARD,
		       copy_first_row, deleter));
	TRY(buffer_status(&deleter->key));
	return buffer_status(&deleter->stored);
}

/* Steps over the deletions up to a place. Returns the one that names it, or NULL. */
static const struct record_deletion *pass_deletions(struct deleter *deleter, struct revision at)
{
	const struct record_deletion *named = NULL;
	for (; deleter->next < deleter->end && revision_compare(deleter->next->at, at) <= 0;
	     deleter->next++)
		if (revision_compare(deleter->next->at, at) == 0)
			named = deleter->next;
	return named;
}

static struct record marker_for(const struct record *record)
{
	return (struct record){.key = record->key,
			       .at = record->at,
			       .time_ms = record->time_ms,
			       .author = record->author,
			       .tombstone = true,
			       .dropped = true};
}

static void report_damage(struct deleter *deleter)
{
	(void)store_report(deleter->store,
			   fail(ERR_CORRUPT, "a record that was to be deleted is damaged; "
					     "run revfs check on the store"));
}

static enum error put_loose_marker(struct deleter *deleter)
{
	struct row *row = &deleter->visit.row;
	TRY(record_decode(buffer_bytes(&deleter->key), buffer_bytes(&deleter->stored), row));
	const struct record marker = marker_for(&row->record);
	record_table_put(&deleter->changes, &marker, &deleter->scratch);
	return OK;
}

/* A damaged record can be deleted, but its blob is unknown and so cannot be released. */
static enum error delete_loose(struct deleter *deleter)
{
	const struct row_key key = row_key_of(deleter->next->at, deleter->next->tombstone);
	struct record record;
	store_batch_delete(&deleter->changes, TABLE_REVISIONS, row_key_bytes(&key));
	if (bytes_equal(row_key_bytes(&key), buffer_bytes(&deleter->key))) {
		if (record_peek(row_key_bytes(&key), buffer_bytes(&deleter->stored), &record) ==
		    RECORD_SOUND)
			store_batch_release(&deleter->changes, record.value.blob);
		else
			report_damage(deleter);
		if (deleter->next->leaves_marker)
			TRY(put_loose_marker(deleter));
	}
	(void)pass_deletions(deleter, deleter->next->at);
	return OK;
}

static bool sift_record(void *context, enum record_health health, const struct record *record)
{
	struct deleter *deleter = context;
	deleter->lost = health == RECORD_LOST;
	if (deleter->lost)
		return false;
	const struct record_deletion *deletion = pass_deletions(deleter, record->at);
	const struct record marker = marker_for(record);
	if (deletion == NULL || deletion->leaves_marker)
		(void)block_writer_add(&deleter->survivors, deletion == NULL ? record : &marker,
				       health == RECORD_SOUND, SIZE_MAX);
	if (deletion == NULL)
		return true;
	if (health == RECORD_SOUND)
		store_batch_release(&deleter->changes, record->value.blob);
	else
		report_damage(deleter);
	return true;
}

/* A block whose keys are lost stays as it is, since it also stands for records that are kept. */
static enum error delete_packed(struct deleter *deleter, struct revision last)
{
	const struct bytes key = buffer_bytes(&deleter->key);
	const size_t references = deleter->changes.references.size;
	if (deleter->first_unpacked == 0)
		deleter->first_unpacked = deleter->next->at.main;
	(void)record_row_visit(&deleter->visit, key, buffer_bytes(&deleter->stored));
	TRY(deleter->visit.error);
	if (!deleter->lost) {
		store_batch_delete(&deleter->changes, TABLE_REVISIONS, key);
		return record_block_put(&deleter->changes, &deleter->survivors);
	}
	report_damage(deleter);
	deleter->changes.references.size = references;
	block_writer_free(&deleter->survivors);
	(void)pass_deletions(deleter, last);
	return OK;
}

static enum error plan_changes(struct deleter *deleter)
{
	while (deleter->next < deleter->end) {
		struct revision last;
		TRY(find_row(deleter));
		if (block_key_parse(buffer_bytes(&deleter->key), &last) &&
		    revision_compare(last, deleter->next->at) >= 0)
			TRY(delete_packed(deleter, last));
		else
			TRY(delete_loose(deleter));
	}
	int64_t packed = 0;
	if (deleter->first_unpacked != 0)
		TRY(packed_revision_read(deleter->store, &packed));
	if (deleter->first_unpacked < packed)
		packed_revision_put(&deleter->changes, deleter->first_unpacked);
	return OK;
}

/* The batch's own changes come last, since it may put a record where it deletes one. */
static enum error write_locked(struct deleter *deleter, const struct store_batch *batch,
			       uint64_t *ticket)
{
	struct revision_span *deleted = &deleter->store->rewrites.deleted;
	const int64_t first = deleter->next->at.main;
	*deleted = (struct revision_span){deleted->last != 0 ? earlier_of(deleted->first, first)
							     : first,
					  later_of(deleted->last, deleter->end[-1].at.main)};
	TRY(plan_changes(deleter));
	struct store_batch *changes = &deleter->changes;
	struct bytes own = buffer_bytes(&batch->encoded);
	batch_add_all(changes, batch_next, &own);
	buffer_append(&changes->references, buffer_bytes(&batch->references));
	changes->adds_history = batch->adds_history;
	return store_write(deleter->store, changes, ticket);
}

static int compare_deletions(const void *a, const void *b)
{
	return revision_compare(((const struct record_deletion *)a)->at,
				((const struct record_deletion *)b)->at);
}

enum error record_deletions_write(struct store *store, const struct store_batch *batch,
				  uint64_t *ticket)
{
	struct buffer sorted = {0};
	TRY(buffer_set(&sorted, buffer_bytes(&batch->deleted_records)));
	struct record_deletion *deletions = (void *)sorted.data;
	const size_t count = sorted.size / sizeof *deletions;
	qsort(deletions, count, sizeof *deletions, compare_deletions);
	struct deleter deleter = {.store = store, .next = deletions, .end = deletions + count};
	deleter.visit = (struct row_visit){.visit = sift_record, .context = &deleter};

	pthread_mutex_lock(&store->rewrites.lock);
	const enum error error = write_locked(&deleter, batch, ticket);
	pthread_mutex_unlock(&store->rewrites.lock);

	store_batch_free(&deleter.changes);
	buffer_free(&deleter.key);
	buffer_free(&deleter.stored);
	buffer_free(&deleter.scratch);
	row_visit_free(&deleter.visit);
	block_writer_free(&deleter.survivors);
	buffer_free(&sorted);
	return error;
}
