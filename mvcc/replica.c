/* Adding history that was numbered elsewhere. Its rows stay staged until replica_advance. */
#include "mvcc/replica.h"

#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/keyspace.h"
#include "mvcc/spill.h"
#include "mvcc/unversioned_row.h"

#define PACED_ROWS_MIN 128 /* fewer are a change that someone may be waiting for */

/* Once a time is known, a row with none gets the present. */
static int64_t time_for(const struct mvcc *mvcc, const struct record *record, bool same_revision)
{
	const struct stage_position staged = stage_position(mvcc);
	if (same_revision)
		return staged.time_ms;
	if (record->time_ms > 0)
		return eras_smooth(&mvcc->eras, record->time_ms);
	return staged.time_ms > 0 || mvcc->head.time_ms > 0 ? stage_now_ms(mvcc) : 0;
}

static enum error stage_foreign(struct mvcc *mvcc, struct record record)
{
	const struct stage_position staged = stage_position(mvcc);
	const bool first = staged.count == 0;
	TRY(key_check(record.key));
	if (first ? record.at.main <= mvcc->head.revision
		  : revision_compare(record.at, staged.last) <= 0)
		return fail(ERR_INVALID, "a row of revision %" PRId64 " is out of order",
			    record.at.main);
	record.time_ms = time_for(mvcc, &record, !first && record.at.main == staged.last.main);
	return stage_row(mvcc, &record);
}

static enum error append_locked(struct mvcc *mvcc, const struct record *records,
				const struct value *values, size_t count, struct action *action)
{
	const struct stage_position before = stage_position(mvcc);
	enum error error = OK;
	for (size_t i = 0; i < count && error == OK; i++) {
		struct record record = records[i];
		record.value = values[i];
		if (action != NULL)
			record.action = stage_label(mvcc, action, record.at.main);
		error = stage_foreign(mvcc, record);
	}
	if (error == OK)
		error = store_admit(mvcc->store, mvcc->batch.encoded.size);
	if (error == OK)
		error = keyspace_write(mvcc, &mvcc->head);
	if (error != OK)
		stage_undo(mvcc, before);
	return error;
}

enum error replica_append(struct mvcc *mvcc, const struct record *records, size_t count)
{
	return replica_append_own(mvcc, records, count, NULL);
}

enum error replica_append_own(struct mvcc *mvcc, const struct record *records, size_t count,
			      struct action *action)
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
			store_throttle(mvcc->store);
		keyspace_lock(mvcc);
		error = append_locked(mvcc, records, values, count, action);
		keyspace_unlock(mvcc);
	}
	spill_free(&spill);
	free(values);
	return error;
}

static enum error advance_locked(struct mvcc *mvcc, int64_t revision, enum replica_past past,
				 const struct unversioned *unversioned)
{
	const struct stage_position staged = stage_position(mvcc);
	struct head head = mvcc->head;
	if (revision < (staged.count > 0 ? staged.last.main : head.revision) ||
	    revision > REVISION_MAX)
		return fail(ERR_INVALID, "the replica cannot advance to revision %" PRId64,
			    revision);
	const struct gap gap = {head.revision + 1, revision};
	const bool has_gap = past == REPLICA_GAP && revision > head.revision;
	if (has_gap) {
		TRY(gaps_add(&mvcc->gaps, gap));
		gap_put_row(&mvcc->batch, gap);
		head.gaps++;
	}
	if (head.time_ms == 0 && staged.time_ms == 0 && revision > head.revision)
		head.known_since_ms = stage_now_ms(mvcc);
	head.revision = revision;
	unversioned_put_all(&mvcc->batch, unversioned, unversioned != NULL);
	const enum error error = stage_publish(mvcc, head);
	if (error != OK && has_gap)
		gaps_remove(&mvcc->gaps, gap);
	return error;
}

enum error replica_advance(struct mvcc *mvcc, int64_t revision, enum replica_past past,
			   const struct unversioned *unversioned)
{
	TRY(unversioned_check_all(unversioned, unversioned != NULL));
	keyspace_lock(mvcc);
	const enum error error = advance_locked(mvcc, revision, past, unversioned);
	keyspace_unlock(mvcc);
	if (error == OK)
		observer_notify(&mvcc->observer);
	return error;
}

enum error replica_abandon(struct mvcc *mvcc)
{
	keyspace_lock(mvcc);
	const enum error error = stage_position(mvcc).count > 0 ? stage_discard(mvcc) : OK;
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
