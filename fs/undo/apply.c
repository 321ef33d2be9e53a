/*
 * Turning a plan's items into operations: in batches for a local store, and at once for a
 * cluster.
 */
#include "fs/undo/apply.h"

#include <sys/stat.h>

#include "fs/history/versions.h"
#include "fs/runtime/fs_lock.h"
#include "fs/tree/file_id.h"
#include "fs/undo/file_state.h"
#include "fs/undo/resume.h"
#include "mvcc/replica.h"
#include "mvcc/staged_change.h"
#include "store/base/clock.h"
#include "store/base/thread.h"

struct writer {
	struct fs *fs;
	struct undo_plan *plan;
	bool local;
	struct timespec now;
	struct staged_change staged;
	struct built_file built;

	struct buffer operations;
	struct buffer compares; /* for a cluster: each key is still as at the plan's base */
	struct buffer rows;	/* the struct rows that the operations point into */
	size_t batch_bytes;
};

static void clear_batch(struct writer *writer)
{
	for (size_t i = 0; i < writer->rows.size / sizeof(struct row); i++)
		row_free((struct row *)(void *)writer->rows.data + i);
	buffer_clear(&writer->rows);
	buffer_clear(&writer->operations);
	writer->batch_bytes = 0;
}

static enum error add_operation(struct writer *writer, struct operation operation)
{
	buffer_append(&writer->operations, bytes_of(&operation, sizeof operation));
	writer->batch_bytes += operation.range.key.size;
	if (!writer->local) {
		const struct record *now;
		TRY(plan_read_now(writer->plan, operation.range.key, &writer->plan->rows[0], &now));
		const struct compare unchanged = {.range = operation.range,
						  .target = COMPARE_MOD,
						  .relation = COMPARE_EQUAL,
						  .number = now != NULL ? now->at.main : 0};
		buffer_append(&writer->compares, bytes_of(&unchanged, sizeof unchanged));
		TRY(buffer_status(&writer->compares));
	}
	return buffer_status(&writer->operations);
}

static enum error allocate_id(struct writer *writer, uint64_t *id)
{
	fs_lock(writer->fs);
	const enum error error = file_id_allocate(writer->fs, id);
	fs_unlock(writer->fs);
	return error;
}

static enum error choose_id(struct writer *writer, const struct item *item, struct record *record)
{
	const struct linked_file *file = item->file;
	const struct file_attrs shown = version_attrs(writer->fs, record);
	const bool is_new = file != NULL ? file->is_new : item->now.size == 0;
	const bool shared = file != NULL && file->count > 1;
	/* A put with no attributes would keep those of the file that it overwrites. */
	const bool overwrites =
		item_moves(item) && plan_find_now(writer->plan, item->final) != NULL;
	if (record->attrs.mode == 0 && (shared || overwrites))
		record->attrs = shown;
	if (record->attrs.mode == 0)
		return OK;
	record->attrs.links = shared ? file->count : 0;
	if (is_new && (record->attrs.file_id != 0 || shared || overwrites))
		return allocate_id(writer, &record->attrs.file_id);
	if (!is_new && (shared || item_moves(item)))
		record->attrs.file_id = shown.file_id;
	return OK;
}

/* UTIME_OMIT stands for the time of the revision, which is as good. */
static void set_times(const struct writer *writer, const struct item *item,
		      struct file_attrs *attrs)
{
	const struct file_state *state = &item->state;
	const bool touched =
		state->new_value || state->new_attrs || (item_moves(item) && !item->is_carried);
	if (attrs->ctime.tv_nsec != UTIME_OMIT)
		attrs->ctime = writer->now;
	if (state->has_mtime && !state->new_value)
		attrs->mtime = state->mtime;
	else if (touched && attrs->mtime.tv_nsec != UTIME_OMIT)
		attrs->mtime = writer->now;
}

/* Puts the file of `model` under its name, or under all that its linked file has. */
static enum error put_file(struct writer *writer, const struct item *model)
{
	struct record *record = &writer->built.record;
	struct row row = {0};
	TRY(state_build(writer->plan, &model->state, &writer->built));
	TRY(choose_id(writer, model, record));
	set_times(writer, model, &record->attrs);
	TRY(row_set(&row, record));
	buffer_append(&writer->rows, bytes_of(&row, sizeof row));
	if (writer->rows.failed) {
		row_free(&row);
		return ERR_NO_MEMORY;
	}
	writer->batch_bytes += row.memory.size;
	for (const struct item *name = model->file != NULL ? model->file->names : model;
	     name != NULL; name = name->next_name)
		TRY(add_operation(writer, (struct operation){.kind = OPERATION_PUT,
							     .range.key = name->final,
							     .value = row.record.value,
							     .attrs = row.record.attrs,
							     .lease = row.record.lease,
							     .keep_lease = name != model &&
									   !item_moves(name)}));
	return OK;
}

static enum error write_item(struct writer *writer, struct item *item)
{
	struct linked_file *file = item->file;
	if (item->now.size > 0 && item_moves(item) &&
	    plan_find_final(writer->plan, item->now) == NULL)
		TRY(add_operation(writer, (struct operation){.kind = OPERATION_DELETE,
							     .range.key = item->now}));
	if (file == NULL)
		return item->final.size > 0 && item_is_active(item) ? put_file(writer, item) : OK;
	if (file->is_put || file->count == 0)
		return OK;
	file->is_put = true;
	return put_file(writer, file->model);
}

static enum error stage_batch(struct writer *writer)
{
	TRY(staged_change_add(writer->fs->mvcc, &writer->staged,
			      (const struct operation *)(const void *)writer->operations.data,
			      writer->operations.size / sizeof(struct operation)));
	clear_batch(writer);
	thread_let_others_run();
	return OK;
}

static enum error write_items(struct writer *writer)
{
	for (size_t i = 0; i < plan_count(writer->plan); i++) {
		TRY(write_item(writer, plan_item(writer->plan, i)));
		if (writer->local && (writer->operations.size >=
					      STAGED_BATCH_OPERATIONS * sizeof(struct operation) ||
				      writer->batch_bytes >= STAGED_BATCH_BYTES))
			TRY(stage_batch(writer));
	}
	return writer->local ? stage_batch(writer) : OK;
}

static struct change change_of(const struct writer *writer)
{
	const size_t count = writer->operations.size / sizeof(struct operation);
	return (struct change){
		.operations = (const struct operation *)(const void *)writer->operations.data,
		.operation_count = count,
		.compares = (const struct compare *)(const void *)writer->compares.data,
		.compare_count = count,
		.author = writer->staged.author,
	};
}

static enum error send_to_cluster(struct writer *writer, struct outcome *outcome)
{
	const struct change change = change_of(writer);
	const enum error error = mvcc_apply(writer->fs->mvcc, &change, outcome);
	if (error == ERR_CROSS_DEVICE)
		return fail(ERR_TOO_LONG,
			    "the undo changes %zu keys, which is more than etcd takes at once; use "
			    "revfs undo --batched, name fewer paths, or raise etcd's --max-txn-ops",
			    change.operation_count);
	if (error == ERR_FILE_TOO_BIG)
		return error_context(
			error,
			"the undo is too large, so use revfs undo --batched or name fewer paths");
	return error == OK && !outcome->succeeded ? ERR_CONFLICT : error;
}

static void writer_free(struct writer *writer)
{
	clear_batch(writer);
	buffer_free(&writer->rows);
	buffer_free(&writer->operations);
	buffer_free(&writer->compares);
	built_file_free(&writer->built);
}

/* A cluster checks its limits before its compares, so the first is made one that cannot hold. */
enum error plan_check_limits(struct fs *fs, struct undo_plan *plan)
{
	if (mvcc_upstream(fs->mvcc) == NULL || fs->config.read_only)
		return OK;
	struct writer writer = {.fs = fs,
				.plan = plan,
				.now = clock_now(CLOCK_REALTIME),
				.staged.author = AUTHOR_NOBODY};
	struct outcome outcome = {0};
	fs_block_begin(fs);
	enum error error = write_items(&writer);
	if (error == OK && writer.compares.size > 0) {
		((struct compare *)(void *)writer.compares.data)->number = INT64_MAX;
		error = send_to_cluster(&writer, &outcome);
	}
	fs_block_end(fs);
	writer_free(&writer);
	return error == ERR_CONFLICT ? OK : error;
}

enum error plan_apply(struct fs *fs, struct undo_plan *plan, struct author author,
		      int64_t *revision)
{
	struct writer writer = {.fs = fs,
				.plan = plan,
				.local = mvcc_upstream(fs->mvcc) == NULL,
				.now = clock_now(CLOCK_REALTIME),
				.staged = {.base = plan->base, .author = author}};
	struct outcome outcome = {0};
	fs_block_begin(fs);
	enum error error = write_items(&writer);
	if (error == OK && !writer.local)
		error = send_to_cluster(&writer, &outcome);
	fs_block_end(fs);
	if (error == OK && writer.local)
		error = staged_change_publish(fs->mvcc, &writer.staged, NULL, 0, &outcome);
	if (error != OK && writer.local) {
		fs_block_begin(fs);
		staged_change_abandon(fs->mvcc, &writer.staged);
		fs_block_end(fs);
	}
	writer_free(&writer);
	*revision = outcome.revision;
	/* ERR_NOT_FOUND is a lease that has ended since the plan was made. */
	return error == ERR_NOT_FOUND ? ERR_CONFLICT : error;
}

/* It counts as an undo of its target only from its last revision on. */
static void label_batch(struct batches *batches, bool is_last)
{
	const struct batched_undo *undo = CONTAINER_OF(batches, struct batched_undo, batches);
	if (undo->author.action != NULL)
		action_set_undid(undo->author.action,
				 is_last ? undo->target : (struct undo_target){0});
}

static enum error send_in_batches(struct writer *writer, struct batched_undo *undo)
{
	struct mvcc *mvcc = writer->fs->mvcc;
	TRY(write_items(writer));
	struct change change = change_of(writer);
	TRY(resume_drop_done(mvcc, (struct operation *)(void *)writer->operations.data,
			     (struct compare *)(void *)writer->compares.data,
			     &change.operation_count));
	if (change.operation_count == 0)
		return ERR_CONFLICT;
	writer->plan->was_begun = change.operation_count < change.compare_count;
	TRY(resume_remember(mvcc, undo->target, writer->plan->base));
	undo->batches.announce = label_batch;
	TRY(batches_apply(mvcc, &change, &undo->batches));
	return resume_forget(mvcc);
}

enum error plan_apply_in_batches(struct fs *fs, struct undo_plan *plan, struct batched_undo *undo)
{
	struct writer writer = {.fs = fs,
				.plan = plan,
				.now = clock_now(CLOCK_REALTIME),
				.staged.author = undo->author};
	fs_block_begin(fs);
	const enum error error = send_in_batches(&writer, undo);
	fs_block_end(fs);
	writer_free(&writer);
	return error;
}
