/* Pacing, publishing and abandoning a revision that is written in batches. */
#include "mvcc/staged_change.h"

#include "mvcc/change_internal.h"
#include "mvcc/unversioned_row.h"
#include "store/base/cancel.h"
#include "store/base/thread.h"
#include "store/record_table.h"

static enum error await_disk(struct store *store)
{
	while (!store_await_backlog(store, CANCEL_POLL_MS))
		TRY(cancel_check());
	store_pace(store);
	return cancel_check();
}

enum error staged_change_add(struct mvcc *mvcc, struct staged_change *staged,
			     const struct operation *operations, size_t count)
{
	const struct change batch = {.operations = operations, .operation_count = count};
	TRY(keyspace_check_writable(mvcc));
	TRY(change_check(&batch));
	TRY(await_disk(mvcc->store));
	return change_stage_batch(mvcc, staged, operations, count);
}

enum error staged_change_publish(struct mvcc *mvcc, struct staged_change *staged,
				 const struct unversioned *unversioned, size_t unversioned_count,
				 struct outcome *outcome)
{
	if (staged->rows == 0)
		return mvcc_apply(mvcc,
				  &(struct change){.unversioned = unversioned,
						   .unversioned_count = unversioned_count,
						   .only_at = staged->base},
				  outcome);
	TRY(unversioned_check_all(unversioned, unversioned_count));
	keyspace_lock(mvcc);
	struct head head = mvcc->head;
	head.revision++;
	unversioned_put_all(&mvcc->batch, unversioned, unversioned_count);
	const enum error error = stage_publish(mvcc, head);
	mvcc->counts.transactions += error == OK;
	keyspace_unlock(mvcc);
	TRY(error);
	staged->rows = 0;
	*outcome = (struct outcome){true, staged->base, head.revision};
	observer_notify(&mvcc->observer);
	return OK;
}

static bool delete_record(void *mvcc, const struct record *record)
{
	record_table_delete(&((struct mvcc *)mvcc)->batch, record->at, record->tombstone);
	return true;
}

/* Deletes the staged rows after the first `kept`. Needs the lock. */
static enum error discard_after(struct mvcc *mvcc, const struct staged_change *staged, int64_t kept)
{
	const int64_t revision = staged->base + 1;
	enum error error = record_table_scan(mvcc->store, (struct revision){revision, kept},
					     revision, FORWARD, delete_record, mvcc);
	if (error == OK)
		error = keyspace_write(mvcc, &mvcc->head);
	store_batch_clear(&mvcc->batch);
	TRY(error);
	stage_undo(mvcc, kept > 0 ? (struct stage_position){(size_t)kept,
							    {revision, kept - 1},
							    staged->time_ms}
				  : STAGE_EMPTY);
	return OK;
}

void staged_change_abandon(struct mvcc *mvcc, struct staged_change *staged)
{
	while (staged->rows > 0) {
		const int64_t kept =
			(staged->rows - 1) / STAGED_BATCH_OPERATIONS * STAGED_BATCH_OPERATIONS;
		/* The rows must go even if the work was cancelled. */
		struct cancel *cancel = cancel_set(NULL);
		keyspace_lock(mvcc);
		const bool failed = discard_after(mvcc, staged, kept) != OK;
		mvcc->stage.abandoned = failed;
		keyspace_unlock(mvcc);
		(void)cancel_set(cancel);
		staged->rows = failed ? 0 : kept;
		thread_let_others_run();
	}
}
