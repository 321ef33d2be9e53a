/* Planning a restore and applying it, again if another change comes between the two. */
#include "fs/history/restore.h"

#include <inttypes.h>

#include "fs/history/batches.h"
#include "fs/history/restore_plan.h"
#include "fs/history/restore_preview.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/heap_trim.h"
#include "fs/text/escape.h"
#include "fs/tree/file_id.h"
#include "fs/tree/tree.h"
#include "mvcc/replica.h"
#include "mvcc/staged_change.h"

#define ATTEMPTS_MAX 16

static enum error number_new_files(struct fs *fs, struct restore_plan *plan)
{
	struct operation *operations = (struct operation *)(void *)plan->operations.data;
	const struct new_file *files = (const struct new_file *)(const void *)plan->new_files.data;
	for (size_t i = 0; i < plan->new_files.size / sizeof *files; i++) {
		uint64_t id = files[i].file_id;
		if (id == 0)
			TRY(file_id_allocate(fs, &id));
		for (size_t j = 0; j < files[i].count; j++)
			operations[files[i].first + j].attrs.file_id = id;
	}
	return OK;
}

/* `batches` is NULL unless it may take several revisions. */
static enum error apply(struct fs *fs, const struct restore_plan *plan, struct author author,
			struct batches *batches, int64_t *revision)
{
	struct change change = {
		.operations = (const struct operation *)(const void *)plan->operations.data,
		.operation_count = plan->operations.size / sizeof(struct operation),
		.author = author,
	};
	struct outcome outcome = {.succeeded = true, .revision = plan->base};
	enum error error = OK;
	if (mvcc_upstream(fs->mvcc) == NULL) {
		change.expected_revision = plan->base;
		error = mvcc_apply(fs->mvcc, &change, &outcome);
	} else if (change.operation_count > 0) {
		change.compares = (const struct compare *)(const void *)plan->compares.data;
		change.compare_count = change.operation_count;
		fs_block_begin(fs);
		error = batches != NULL ? batches_apply(fs->mvcc, &change, batches)
					: mvcc_apply(fs->mvcc, &change, &outcome);
		fs_block_end(fs);
		if (batches == NULL)
			error = restore_plan_explain_limits(plan, error);
	}
	*revision = batches != NULL && batches->last != 0 ? batches->last : outcome.revision;
	/* ERR_NOT_FOUND is a lease that has ended since the plan was made. */
	return error == ERR_NOT_FOUND || (error == OK && !outcome.succeeded) ? ERR_CONFLICT : error;
}

static enum error make_plan(struct fs *fs, const struct scope *scope, int64_t revision,
			    struct restore_plan *plan)
{
	struct upstream *upstream = mvcc_upstream(fs->mvcc);
	fs_block_begin(fs);
	enum error error = upstream != NULL ? upstream->catch_up(upstream) : OK;
	if (error == OK)
		error = restore_plan_make(fs, scope, revision, plan);
	fs_block_end(fs);
	return error;
}

struct restore {
	struct fs *fs;
	const struct scope *scope;
	int64_t revision;
	struct author author;
	struct file_filter affected;
	struct restore_plan plan;
	struct staged_change staged;
	struct batches *batches; /* or NULL */
};

/* Called without the file system's lock. */
static enum error stage_batch(struct restore_plan *plan)
{
	struct restore *restore = CONTAINER_OF(plan, struct restore, plan);
	fs_lock(restore->fs);
	const enum error error = number_new_files(restore->fs, plan);
	fs_unlock(restore->fs);
	TRY(error);
	restore->staged.base = plan->base;
	restore->staged.author = restore->author;
	return staged_change_add(restore->fs->mvcc, &restore->staged,
				 (const struct operation *)(const void *)plan->operations.data,
				 plan->operations.size / sizeof(struct operation));
}

/* Plans and stages a batch at a time, while other changes wait. */
static enum error restore_in_batches(struct restore *restore, int64_t *revision)
{
	struct fs *fs = restore->fs;
	struct outcome outcome = {0};
	restore_plan_free(&restore->plan);
	restore->plan =
		(struct restore_plan){.take_batch = stage_batch, .touch = restore->plan.touch};
	fs_block_begin(fs);
	enum error error = restore_plan_make(fs, restore->scope, restore->revision, &restore->plan);
	if (error == OK)
		error = stage_batch(&restore->plan);
	fs_block_end(fs);
	if (error == OK)
		error = staged_change_publish(fs->mvcc, &restore->staged, NULL, 0, &outcome);
	if (error != OK) {
		fs_block_begin(fs);
		staged_change_abandon(fs->mvcc, &restore->staged);
		fs_block_end(fs);
	}
	if (restore->plan.large)
		memory_note_large_change(fs);
	*revision = outcome.revision;
	/* Once staging has begun, what is not found is a lease that has ended. */
	return error == ERR_NOT_FOUND && restore->staged.base != 0 ? ERR_CONFLICT : error;
}

/*
 * Most restores are small, and are planned while other changes go on. On a local store, a large one
 * or one that has been overtaken is planned again while they wait.
 */
static enum error try_restore(struct restore *restore, bool first, int64_t *revision)
{
	struct fs *fs = restore->fs;
	bool exclusive = !first && mvcc_upstream(fs->mvcc) == NULL;
	if (!exclusive) {
		TRY(tree_save_changed_files(fs->root, &restore->affected));
		const enum error error =
			make_plan(fs, restore->scope, restore->revision, &restore->plan);
		exclusive = restore->plan.large;
		if (!exclusive)
			TRY(error);
	}
	TRY(tree_lock_edits(fs->root));
	/* Saving what was written since a plan was made puts it out of date. */
	enum error error = tree_save_changed_files(fs->root, &restore->affected);
	if (error == OK && !exclusive)
		error = number_new_files(fs, &restore->plan);
	if (error == OK)
		error = exclusive ? restore_in_batches(restore, revision)
				  : apply(fs, &restore->plan, restore->author, restore->batches,
					  revision);
	tree_unlock_edits(fs->root);
	return error;
}

static enum error restore_scope(struct fs *fs, struct scope *scope,
				const struct restore_request *request, struct batches *batches,
				struct restore_result *done)
{
	const struct file_filter affected = {restore_affects, &scope->keys};
	TRY(tree_collect_mapped_writes(fs->root, &affected));
	for (int attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
		struct restore restore = {.fs = fs,
					  .scope = scope,
					  .revision = request->revision,
					  .author = request->author,
					  .affected = affected,
					  .batches = request->batched ? batches : NULL,
					  .plan.touch = request->touch};
		const struct restore_plan *plan = &restore.plan;
		const struct batches earlier = *batches;
		int64_t made = 0;
		const enum error error = try_restore(&restore, attempt == 0, &made);
		*done = (struct restore_result){made, batches->first, earlier.puts + plan->restored,
						earlier.deletes + plan->deleted, plan->expired};
		restore_plan_free(&restore.plan);
		if (error != ERR_CONFLICT)
			return error;
	}
	return fail(ERR_CONFLICT, "the files kept changing while they were restored; try again");
}

enum error restore_path(struct fs *fs, const struct restore_request *request,
			struct restore_result *done)
{
	struct scope scope = {0};
	struct batches batches = {0};
	enum error error = scope_parse(fs->mvcc, fs->config.prefix, request->path, &scope);
	if (error == OK) {
		error = request->dry_run ? restore_preview(fs, &scope, request, done)
					 : restore_scope(fs, &scope, request, &batches, done);
		if (error == ERR_NOT_FOUND)
			error = fail(error,
				     "%s did not exist at revision %" PRId64
				     "; revfs log shows when it did",
				     SHOWN(request->path), request->revision);
	}
	scope_free(&scope);
	return batches_explain(&batches, 0, request->revision, error);
}
