/*
 * How rows join the keyspace. A key is attached to the lease of its newest published row and to
 * those of its staged rows, so that neither publishing nor taking back has to allocate.
 */
#include "mvcc/stage.h"

#include "mvcc/background.h"
#include "store/base/clock.h"
#include "store/checked_row.h"

#define KEPT_STAGE_MAX ((size_t)1 << 16) /* the memory of a larger one is given back */

struct staged_row {
	struct key_index *index;
	int64_t stale_lease; /* of the key's row before this one */
	bool first_of_key;
	bool was_live;
	bool tombstone;
};

struct attachment {
	struct number_key lease;
	struct key_index *index;
};

static struct bytes attachment_key(struct attachment *key, int64_t lease, struct key_index *index)
{
	(void)number_key(&key->lease, lease);
	key->index = index;
	return bytes_of(key, sizeof *key);
}

/* Of a key that has no rows, a tombstone. */
static struct key_version newest_of(const struct key_index *index)
{
	const size_t count = key_index_count(index);
	return count > 0 ? key_index_get(index, count - 1)
			 : (struct key_version){.tombstone = true};
}

static void detach_if_stale(struct mvcc *mvcc, struct key_index *index, int64_t lease)
{
	if (lease == 0 || newest_of(index).lease == lease)
		return;
	struct attachment key;
	void *item = ordered_map_find(&mvcc->attachments, attachment_key(&key, lease, index));
	if (item != NULL)
		ordered_map_remove(&mvcc->attachments, item);
}

static void forget_if_empty(struct mvcc *mvcc, struct key_index *index)
{
	if (key_index_count(index) > 0)
		return;
	key_index_free(index);
	ordered_map_remove(&mvcc->keys, index);
}

/* Keeps the summaries of the index in step with key_index_lifespan. */
static void summarize_row(const struct map_cursor *place, const struct key_version *before,
			  const struct key_version *row)
{
	if (!row->tombstone) {
		if (before->tombstone)
			ordered_map_begin_life(place, row->at.main);
		return;
	}
	if (!before->tombstone)
		ordered_map_end_life(place, row->at.main);
	if (before->tombstone || before->at.main == row->at.main) {
		ordered_map_begin_life(place, row->at.main - 1);
		ordered_map_end_life(place, row->at.main);
	}
}

static void take_back_row(struct mvcc *mvcc, struct key_index *index)
{
	const struct key_version row = newest_of(index);
	key_index_pop(index);
	if (row.tombstone == newest_of(index).tombstone)
		return;
	struct map_cursor place;
	(void)ordered_map_seek(&mvcc->keys, ordered_map_key(&mvcc->keys, index), &place);
	if (row.tombstone)
		ordered_map_begin_life(&place, row.at.main);
	else
		ordered_map_end_life(&place, row.at.main);
}

static enum error index_row(struct mvcc *mvcc, const struct record *record, struct staged_row *row)
{
	struct map_cursor place;
	struct key_index *index = ordered_map_place(&mvcc->keys, record->key, &place);
	if (index == NULL)
		return ERR_NO_MEMORY;
	const struct key_version before = newest_of(index);
	const struct key_version version = key_version_of(record);
	*row = (struct staged_row){index, before.lease, before.at.main <= mvcc->head.revision,
				   !before.tombstone, record->tombstone};
	enum error error = key_index_append(index, &version);
	struct attachment key;
	if (error == OK && version.lease != 0 &&
	    !ordered_map_add(&mvcc->attachments, attachment_key(&key, version.lease, index))) {
		key_index_pop(index);
		error = ERR_NO_MEMORY;
	}
	if (error == OK)
		summarize_row(&place, &before, &version);
	else
		forget_if_empty(mvcc, index);
	return error;
}

static void publish_row(struct mvcc *mvcc, const struct staged_row *row)
{
	mvcc->counts.keys += !row->tombstone;
	mvcc->counts.keys -= row->was_live;
	detach_if_stale(mvcc, row->index, row->stale_lease);
}

enum error stage_loaded_row(struct mvcc *mvcc, const struct record *record)
{
	struct staged_row row;
	TRY(index_row(mvcc, record, &row));
	publish_row(mvcc, &row);
	return OK;
}

static struct staged_row *staged_rows(const struct mvcc *mvcc)
{
	return (struct staged_row *)(void *)mvcc->staged.data;
}

size_t stage_count(const struct mvcc *mvcc)
{
	return mvcc->staged.size / sizeof(struct staged_row);
}

static void truncate_stage(struct mvcc *mvcc, size_t count)
{
	mvcc->staged.size = count * sizeof(struct staged_row);
	mvcc->staged.failed = false;
	if (count > 0)
		return;
	if (mvcc->staged.capacity > KEPT_STAGE_MAX)
		buffer_free(&mvcc->staged);
	mvcc->staged_time_ms = 0;
}

enum error stage_row(struct mvcc *mvcc, const struct record *record)
{
	if (!key_version_fits(record))
		return fail(ERR_RANGE, "a revision or a version is too large for the index");
	buffer_clear(&mvcc->scratch);
	record_encode(record, &mvcc->scratch);
	TRY(buffer_status(&mvcc->scratch));

	const size_t count = stage_count(mvcc);
	const int64_t previous = count > 0 ? mvcc->last_staged.main : mvcc->head.revision;
	if (record->at.main != previous && record->time_ms > 0)
		TRY(eras_note(mvcc, previous, record->time_ms));
	struct staged_row *row = buffer_extend(&mvcc->staged, sizeof *row);
	if (row == NULL || index_row(mvcc, record, row) != OK) {
		truncate_stage(mvcc, count);
		return ERR_NO_MEMORY;
	}
	const struct row_key key = row_key_of(record->at, record->tombstone);
	store_batch_put(&mvcc->batch, TABLE_REVISIONS, row_key_bytes(&key),
			buffer_bytes(&mvcc->scratch));
	if (!record->tombstone && record->value.blob != 0)
		store_batch_retain(&mvcc->batch, record->value.blob);
	mvcc->last_staged = record->at;
	mvcc->staged_time_ms = record->time_ms;
	return OK;
}

int64_t stage_time_ms(const struct mvcc *mvcc)
{
	return eras_smooth(mvcc, clock_wall_ms());
}

/* Whether the newest published row of a key, or a staged one, has the lease. */
static bool still_needs(const struct mvcc *mvcc, const struct key_index *index, int64_t lease)
{
	const size_t published = key_index_rank(index, mvcc->head.revision);
	for (size_t i = key_index_count(index); i > 0 && i >= published; i--)
		if (key_index_get(index, i - 1).lease == lease)
			return true;
	return false;
}

void stage_undo(struct mvcc *mvcc, size_t count)
{
	for (size_t i = stage_count(mvcc); i > count; i--) {
		struct key_index *index = staged_rows(mvcc)[i - 1].index;
		const int64_t lease = newest_of(index).lease;
		take_back_row(mvcc, index);
		if (lease != 0 && !still_needs(mvcc, index, lease))
			detach_if_stale(mvcc, index, lease);
		forget_if_empty(mvcc, index);
	}
	truncate_stage(mvcc, count);
	if (count > 0)
		mvcc->last_staged = newest_of(staged_rows(mvcc)[count - 1].index).at;
	eras_undo(mvcc, count > 0 ? mvcc->last_staged.main : mvcc->head.revision);
	store_batch_clear(&mvcc->batch);
}

enum error stage_publish(struct mvcc *mvcc, struct head head)
{
	const size_t count = stage_count(mvcc);
	head.rows += (int64_t)count;
	const bool timed = mvcc->staged_time_ms > 0;
	const bool rises = head.revision > mvcc->head.revision;
	const size_t saved = timed ? eras_put(mvcc, mvcc->last_staged.main) : mvcc->eras.saved;
	if (timed)
		head.time_ms = mvcc->staged_time_ms;
	TRY(keyspace_write(mvcc, &head));
	mvcc->eras.saved = saved;
	if (rises && head.time_ms == 0)
		eras_restart(mvcc);
	for (size_t i = 0; i < count; i++) {
		const struct staged_row *row = &staged_rows(mvcc)[i];
		publish_row(mvcc, row);
		mvcc->counts.puts += !row->tombstone;
		mvcc->counts.deletes += row->tombstone;
	}
	truncate_stage(mvcc, 0);
	mvcc->revision = head.revision;
	if (mvcc->upkeep.awaits_revision)
		background_wake(mvcc);
	return OK;
}

enum error stage_discard(struct mvcc *mvcc)
{
	enum error error = OK;
	for (size_t i = 0; i < stage_count(mvcc) && error == OK; i++) {
		const struct staged_row *row = &staged_rows(mvcc)[i];
		if (!row->first_of_key)
			continue;
		for (size_t position = key_index_rank(row->index, mvcc->head.revision);
		     position < key_index_count(row->index) && error == OK; position++) {
			const struct key_version version = key_index_get(row->index, position);
			error = keyspace_delete_row(mvcc, &version);
		}
	}
	if (error == OK)
		error = keyspace_write(mvcc, &mvcc->head);
	stage_undo(mvcc, error == OK ? 0 : stage_count(mvcc));
	return error;
}

enum error stage_leased_keys(const struct mvcc *mvcc, int64_t lease, struct buffer *keys)
{
	struct number_key id;
	struct map_cursor cursor;
	const struct bytes prefix = number_key(&id, lease);
	for (const void *item = ordered_map_seek(&mvcc->attachments, prefix, &cursor); item != NULL;
	     item = ordered_map_next(&cursor)) {
		const struct bytes stored = ordered_map_key(&mvcc->attachments, item);
		if (!bytes_has_prefix(stored, prefix))
			break;
		struct attachment attachment;
		struct key_version version;
		memcpy(&attachment, stored.data, sizeof attachment);
		const struct bytes key = ordered_map_key(&mvcc->keys, attachment.index);
		if (key_index_find(attachment.index, mvcc->head.revision, &version) &&
		    version.lease == lease)
			buffer_append(keys, bytes_of(&key, sizeof key));
	}
	TRY(buffer_status(keys));
	keys_sort((void *)keys->data, keys->size / sizeof(struct bytes));
	return OK;
}
