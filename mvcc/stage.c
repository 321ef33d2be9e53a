/* Staging, publishing and undoing the rows of a revision. */
#include "mvcc/stage.h"

#include "mvcc/keyspace.h"
#include "store/base/byte_list.h"
#include "store/base/clock.h"
#include "store/record_table.h"

struct stage_position stage_position(const struct mvcc *mvcc)
{
	return mvcc->stage.position;
}

static void drop_label(struct stage *stage)
{
	action_release(stage->action);
	stage->action = NULL;
}

int64_t stage_label(struct mvcc *mvcc, struct action *action, int64_t revision)
{
	struct stage *stage = &mvcc->stage;
	if (action == NULL)
		return 0;
	if (stage->action != action || stage->extent.last != revision) {
		drop_label(stage);
		stage->action = action_hold(action);
		stage->extent = action_extend(action, revision);
	}
	return stage->extent.first;
}

void stage_free(struct stage *stage)
{
	drop_label(stage);
	buffer_free(&stage->scratch);
}

enum error stage_row(struct mvcc *mvcc, const struct record *record)
{
	if (!key_version_fits(record))
		return fail(ERR_RANGE, "a revision or a version is too large for the index");

	struct stage_position *staged = &mvcc->stage.position;
	const int64_t previous = staged->count > 0 ? staged->last.main : mvcc->head.revision;
	if (record->at.main != previous && record->time_ms > 0)
		TRY(eras_record(&mvcc->eras, previous, record->time_ms,
				mvcc->head.time_ms != 0 || staged->time_ms != 0));
	const struct key_version version = key_version_of(record);
	struct key_version before;
	TRY(index_add(mvcc->index, record->key, &version, &before));
	TRY(attachments_stage(&mvcc->attachments, record->key, before.lease, version.lease));
	record_table_put(&mvcc->batch, record, &mvcc->stage.scratch);
	staged->count++;
	staged->last = record->at;
	staged->time_ms = record->time_ms;
	staged->deletes += record->tombstone;
	staged->added_keys += before.tombstone - record->tombstone;
	return OK;
}

int64_t stage_now_ms(const struct mvcc *mvcc)
{
	return eras_smooth(&mvcc->eras, clock_wall_ms());
}

void stage_undo(struct mvcc *mvcc, struct stage_position position)
{
	keyspace_drop_batch(mvcc);
	mvcc->stage.position = position;
	eras_undo(&mvcc->eras, position.count > 0 ? position.last.main : mvcc->head.revision);
	if (position.count == 0 || position.last.main < mvcc->stage.extent.last)
		drop_label(&mvcc->stage);
	if (position.count == 0)
		attachments_settle(&mvcc->attachments, mvcc->index);
}

enum error stage_publish(struct mvcc *mvcc, struct head head)
{
	const struct stage_position staged = mvcc->stage.position;
	head.rows += (int64_t)staged.count;
	const bool timed = staged.time_ms > 0;
	const bool rises = head.revision > mvcc->head.revision;
	const size_t eras = timed ? eras_put(&mvcc->eras, &mvcc->batch, staged.last.main) : 0;
	if (timed)
		head.time_ms = staged.time_ms;
	if (mvcc->stage.action != NULL)
		action_put(mvcc->stage.action, mvcc->stage.extent, &mvcc->batch,
			   &mvcc->stage.scratch);
	TRY(keyspace_write(mvcc, &head));
	if (mvcc->stage.action != NULL)
		action_set_extent(mvcc->stage.action, mvcc->stage.extent);
	drop_label(&mvcc->stage);
	if (timed)
		eras_mark_saved(&mvcc->eras, eras);
	if (rises && head.time_ms == 0)
		eras_restart(&mvcc->eras, head.revision);
	mvcc->counts.keys += (uint64_t)staged.added_keys;
	mvcc->counts.puts += staged.count - staged.deletes;
	mvcc->counts.deletes += staged.deletes;
	mvcc->stage.position = STAGE_EMPTY;
	attachments_settle(&mvcc->attachments, mvcc->index);
	mvcc->revision = head.revision;
	background_on_revision(mvcc);
	return OK;
}

/* Copies of the staged rows that the store has. */
struct written_rows {
	struct buffer list; /* a byte list: a key, then its struct key_version */
	bool lost;
};

static bool copy_written_row(void *context, enum record_health health, const struct record *record)
{
	struct written_rows *rows = context;
	rows->lost = health == RECORD_LOST;
	if (rows->lost)
		return false;
	const struct key_version version = key_version_of(record);
	byte_list_add(&rows->list, record->key);
	byte_list_add(&rows->list, bytes_of(&version, sizeof version));
	return true;
}

static enum error delete_written_rows(struct mvcc *mvcc, struct written_rows *rows)
{
	TRY(record_table_peek(mvcc->store, &(struct revision){mvcc->head.revision + 1, 0},
			      copy_written_row, rows));
	if (rows->lost)
		return store_report(mvcc->store,
				    fail(ERR_CORRUPT, "a record that was not published "
						      "is damaged; run revfs check"));
	TRY(buffer_status(&rows->list));
	struct bytes rest = buffer_bytes(&rows->list);
	for (struct bytes key, copy; byte_list_next(&rest, &key) && byte_list_next(&rest, &copy);) {
		struct key_version version;
		memcpy(&version, copy.data, sizeof version);
		TRY(keyspace_delete_row(mvcc, key, &version));
	}
	return keyspace_write(mvcc, &mvcc->head);
}

enum error stage_discard(struct mvcc *mvcc)
{
	struct written_rows rows = {0};
	const enum error error = delete_written_rows(mvcc, &rows);
	buffer_free(&rows.list);
	stage_undo(mvcc, error == OK ? STAGE_EMPTY : stage_position(mvcc));
	return error;
}
