/* Taking history that was numbered elsewhere. Its rows stay staged until it is advanced over. */
#include "mvcc/replica.h"

#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/spill.h"
#include "mvcc/stage.h"
#include "mvcc/unversioned_row.h"
#include "store/checked_row.h"

#define PACED_ROWS_MIN 128 /* fewer are a change that someone may be waiting for */

/* Once a time is known, a row with none gets the present. */
static int64_t time_for(const struct mvcc *mvcc, const struct record *record, bool same_revision)
{
	if (same_revision)
		return mvcc->staged_time_ms;
	if (record->time_ms > 0)
		return eras_smooth(mvcc, record->time_ms);
	return mvcc->staged_time_ms > 0 || mvcc->head.time_ms > 0 ? stage_time_ms(mvcc) : 0;
}

static enum error stage_foreign(struct mvcc *mvcc, struct record record)
{
	const bool first = stage_count(mvcc) == 0;
	TRY(key_check(record.key));
	if (first ? record.at.main <= mvcc->head.revision
		  : revision_compare(record.at, mvcc->last_staged) <= 0)
		return fail(ERR_INVALID, "a row of revision %" PRId64 " is out of order",
			    record.at.main);
	record.time_ms =
		time_for(mvcc, &record, !first && record.at.main == mvcc->last_staged.main);
	return stage_row(mvcc, &record);
}

static enum error append_locked(struct mvcc *mvcc, const struct record *records,
				const struct value *values, size_t count)
{
	const size_t before = stage_count(mvcc);
	const int64_t time_before_ms = mvcc->staged_time_ms;
	enum error error = OK;
	for (size_t i = 0; i < count && error == OK; i++) {
		struct record record = records[i];
		record.value = values[i];
		error = stage_foreign(mvcc, record);
	}
	if (error == OK)
		error = store_admit(mvcc->store, mvcc->batch.encoded.size);
	if (error == OK)
		error = keyspace_write(mvcc, &mvcc->head);
	if (error != OK) {
		stage_undo(mvcc, before);
		mvcc->staged_time_ms = time_before_ms;
	}
	return error;
}

enum error replica_append(struct mvcc *mvcc, const struct record *records, size_t count)
{
	if (count == 0)
		return OK;
	struct spill spill = {0};
	struct value *values = calloc(count, sizeof *values);
	enum error error = values != NULL ? OK : ERR_NO_MEMORY;
	for (size_t i = 0; i < count && error == OK; i++) {
		if (!records[i].tombstone)
			values[i] = records[i].value;
		error = spill_value(&spill, mvcc->store, &values[i]);
	}
	if (error == OK) {
		if (count > PACED_ROWS_MIN || store_is_backlogged(mvcc->store))
			store_pace(mvcc->store);
		keyspace_lock(mvcc);
		error = append_locked(mvcc, records, values, count);
		keyspace_unlock(mvcc);
	}
	spill_free(&spill);
	free(values);
	return error;
}

static enum error advance_locked(struct mvcc *mvcc, int64_t revision, enum replica_past past,
				 const struct unversioned *note)
{
	struct head head = mvcc->head;
	if (revision < (stage_count(mvcc) > 0 ? mvcc->last_staged.main : head.revision) ||
	    revision > REVISION_MAX)
		return fail(ERR_INVALID, "the replica cannot advance to revision %" PRId64,
			    revision);
	struct gap *gap = NULL;
	if (past == REPLICA_GAP && revision > head.revision) {
		struct number_key key;
		gap = ordered_map_add(&mvcc->gaps, number_key(&key, revision));
		if (gap == NULL)
			return ERR_NO_MEMORY;
		*gap = (struct gap){head.revision + 1, revision};
		gap_put(mvcc, gap);
		head.gaps++;
	}
	if (head.time_ms == 0 && mvcc->staged_time_ms == 0 && revision > head.revision)
		head.known_since_ms = stage_time_ms(mvcc);
	head.revision = revision;
	unversioned_put_all(&mvcc->batch, note, note != NULL);
	const enum error error = stage_publish(mvcc, head);
	if (error != OK && gap != NULL)
		ordered_map_remove(&mvcc->gaps, gap);
	return error;
}

enum error replica_advance(struct mvcc *mvcc, int64_t revision, enum replica_past past,
			   const struct unversioned *note)
{
	TRY(unversioned_check_all(note, note != NULL));
	keyspace_lock(mvcc);
	const enum error error = advance_locked(mvcc, revision, past, note);
	keyspace_unlock(mvcc);
	if (error == OK)
		keyspace_announce(mvcc);
	return error;
}

enum error replica_abandon(struct mvcc *mvcc)
{
	keyspace_lock(mvcc);
	const enum error error = stage_count(mvcc) > 0 ? stage_discard(mvcc) : OK;
	keyspace_unlock(mvcc);
	return error;
}

void mvcc_set_upstream(struct mvcc *mvcc, struct upstream *upstream)
{
	keyspace_lock(mvcc);
	mvcc->upstream = upstream;
	keyspace_unlock(mvcc);
}

struct upstream *mvcc_upstream(const struct mvcc *mvcc)
{
	return mvcc->upstream;
}
