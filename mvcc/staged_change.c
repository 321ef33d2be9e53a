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
	store_throttle(store);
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
						   .expected_revision = staged->base},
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

struct deletion {
	struct mvcc *mvcc;
	enum error error;
};

static bool delete_record(void *context, const struct record *record)
{
	struct deletion *deletion = context;
	const struct key_version version = key_version_of(record);
	deletion->error = keyspace_delete_row(deletion->mvcc, record->key, &version);
	return deletion->error == OK;
}

/* With the lock. Deletes the staged rows after the first `kept`. The rest must follow them. */
static enum error discard_after(struct mvcc *mvcc, const struct staged_change *staged, int64_t kept)
{
	const int64_t revision = staged->base + 1;
	struct deletion deletion = {mvcc, OK};
	enum error error = record_table_scan(mvcc->store, (struct revision){revision, kept},
					     revision, FORWARD, delete_record, &deletion);
	if (error == OK)
		error = deletion.error;
	if (error == OK)
		error = keyspace_write(mvcc, &mvcc->head);
	keyspace_drop_batch(mvcc);
	TRY(error);
	const struct stage_position rest = {
		(size_t)kept, {revision, kept - 1}, .time_ms = staged->time_ms};
	stage_undo(mvcc, kept > 0 ? rest : STAGE_EMPTY);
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
