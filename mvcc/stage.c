/* Staging, publishing and undoing the rows of a revision. */
#include "mvcc/stage.h"

#include "mvcc/keyspace.h"
#include "store/base/clock.h"
#include "store/record_table.h"

#define KEPT_STAGE_MAX ((size_t)1 << 16) /* the memory of a larger one is given back */

struct staged_row {
	struct key_index *index;
	int64_t stale_lease; /* of the key's row before this one */
	bool first_of_key;
	bool was_live;
	bool tombstone;
};

/* The key's newest row. A key without rows counts as deleted. */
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
	attachments_remove(&mvcc->attachments, lease, index);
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

static void undo_row(struct mvcc *mvcc, struct key_index *index)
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
	if (error == OK && version.lease != 0 &&
	    attachments_add(&mvcc->attachments, version.lease, index) != OK) {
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
	return (struct staged_row *)(void *)mvcc->stage.rows.data;
}

static size_t stage_count(const struct mvcc *mvcc)
{
	return mvcc->stage.rows.size / sizeof(struct staged_row);
}

struct stage_position stage_position(const struct mvcc *mvcc)
{
	return (struct stage_position){stage_count(mvcc), mvcc->stage.last, mvcc->stage.time_ms};
}

void stage_free(struct stage *stage)
{
	buffer_free(&stage->rows);
	buffer_free(&stage->scratch);
}

static void truncate_stage(struct mvcc *mvcc, size_t count)
{
	mvcc->stage.rows.size = count * sizeof(struct staged_row);
	mvcc->stage.rows.failed = false;
	if (count > 0)
		return;
	if (mvcc->stage.rows.capacity > KEPT_STAGE_MAX)
		buffer_free(&mvcc->stage.rows);
	mvcc->stage.time_ms = 0;
}

enum error stage_row(struct mvcc *mvcc, const struct record *record)
{
	if (!key_version_fits(record))
		return fail(ERR_RANGE, "a revision or a version is too large for the index");

	const size_t count = stage_count(mvcc);
	const int64_t previous = count > 0 ? mvcc->stage.last.main : mvcc->head.revision;
	if (record->at.main != previous && record->time_ms > 0)
		TRY(eras_record(&mvcc->eras, previous, record->time_ms,
				mvcc->head.time_ms != 0 || mvcc->stage.time_ms != 0));
	struct staged_row *row = buffer_extend(&mvcc->stage.rows, sizeof *row);
	if (row == NULL || index_row(mvcc, record, row) != OK) {
		truncate_stage(mvcc, count);
		return ERR_NO_MEMORY;
	}
	record_table_put(&mvcc->batch, record, &mvcc->stage.scratch);
	mvcc->stage.last = record->at;
	mvcc->stage.time_ms = record->time_ms;
	return OK;
}

int64_t stage_now_ms(const struct mvcc *mvcc)
{
	return eras_smooth(&mvcc->eras, clock_wall_ms());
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

void stage_undo(struct mvcc *mvcc, struct stage_position position)
{
	const size_t count = position.count;
	for (size_t i = stage_count(mvcc); i > count; i--) {
		struct key_index *index = staged_rows(mvcc)[i - 1].index;
		const int64_t lease = newest_of(index).lease;
		undo_row(mvcc, index);
		if (lease != 0 && !still_needs(mvcc, index, lease))
			detach_if_stale(mvcc, index, lease);
		forget_if_empty(mvcc, index);
	}
	truncate_stage(mvcc, count);
	mvcc->stage.last = position.last;
	mvcc->stage.time_ms = position.time_ms;
	eras_undo(&mvcc->eras, count > 0 ? position.last.main : mvcc->head.revision);
	store_batch_clear(&mvcc->batch);
}

enum error stage_publish(struct mvcc *mvcc, struct head head)
{
	const size_t count = stage_count(mvcc);
	head.rows += (int64_t)count;
	const bool timed = mvcc->stage.time_ms > 0;
	const bool rises = head.revision > mvcc->head.revision;
	const size_t eras = timed ? eras_put(&mvcc->eras, &mvcc->batch, mvcc->stage.last.main) : 0;
	if (timed)
		head.time_ms = mvcc->stage.time_ms;
	TRY(keyspace_write(mvcc, &head));
	if (timed)
		eras_mark_saved(&mvcc->eras, eras);
	if (rises && head.time_ms == 0)
		eras_restart(&mvcc->eras, head.revision);
	for (size_t i = 0; i < count; i++) {
		const struct staged_row *row = &staged_rows(mvcc)[i];
		publish_row(mvcc, row);
		mvcc->counts.puts += !row->tombstone;
		mvcc->counts.deletes += row->tombstone;
	}
	truncate_stage(mvcc, 0);
	mvcc->revision = head.revision;
	background_on_revision(mvcc);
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
	stage_undo(mvcc, error == OK ? STAGE_EMPTY : stage_position(mvcc));
	return error;
}
