/* Planning a restore and applying it, again if another change comes between the two. */
#include "fs/history/restore.h"

#include <inttypes.h>
#include <malloc.h>

#include "fs/history/restore_plan.h"
#include "fs/runtime/lock.h"
#include "fs/text/escape.h"
#include "fs/tree/file_id.h"
#include "fs/tree/tree.h"
#include "mvcc/replica.h"

#define ATTEMPTS_MAX 16
#define LARGE_PLAN_KEYS 10000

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

static enum error apply(struct fs *fs, const struct restore_plan *plan, uint32_t author,
			int64_t *revision)
{
	struct change change = {
		.operations = (const struct operation *)(const void *)plan->operations.data,
		.operation_count = plan->operations.size / sizeof(struct operation),
		.author = author,
	};
	struct outcome outcome = {.succeeded = true, .revision = plan->base};
	enum error error = OK;
	if (mvcc_upstream(fs->mvcc) == NULL) {
		change.only_at = plan->base;
		error = mvcc_apply(fs->mvcc, &change, &outcome);
	} else if (change.operation_count > 0) {
		change.compares = (const struct compare *)(const void *)plan->compares.data;
		change.compare_count = change.operation_count;
		fs_block_begin(fs);
		error = mvcc_apply(fs->mvcc, &change, &outcome);
		fs_block_end(fs);
	}
	*revision = outcome.revision;
	/* ERR_NOT_FOUND is a lease that has ended since the plan was made. */
	return error == ERR_NOT_FOUND || (error == OK && !outcome.succeeded) ? ERR_CONFLICT : error;
}

/*
 * The first plan is made without the lock. Later ones keep it, so that no request overtakes them.
 */
static enum error make_plan(struct fs *fs, const struct scope *scope, int64_t revision, bool first,
			    struct restore_plan *plan)
{
	struct upstream *upstream = mvcc_upstream(fs->mvcc);
	if (!first && upstream == NULL)
		return restore_plan_make(fs, scope, revision, plan);
	fs_block_begin(fs);
	enum error error = upstream != NULL ? upstream->catch_up(upstream) : OK;
	if (error == OK)
		error = restore_plan_make(fs, scope, revision, plan);
	fs_block_end(fs);
	return error;
}

/* A file that stands where the scope's directory has to be is deleted too. */
static bool is_affected(void *context, const struct open_name *name)
{
	const struct path_keys *keys = context;
	const struct bytes path = buffer_bytes(&keys->file);
	return path_keys_hold(keys, name->key) ||
	       (path.size > name->key.size && bytes_has_prefix(path, name->key) &&
		path.data[name->key.size] == '/');
}

static enum error restore_scope(struct fs *fs, struct scope *scope, int64_t revision,
				uint32_t author, struct restore_result *done)
{
	const struct file_filter affected = {is_affected, &scope->keys};
	TRY(tree_collect_mapped_writes(fs->root, &affected));
	for (int attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
		struct restore_plan plan = {0};
		TRY(tree_save_changed_files(fs->root, &affected));
		enum error error = make_plan(fs, scope, revision, attempt == 0, &plan);
		/* Saving what was written meanwhile makes the plan out of date. */
		if (error == OK)
			error = tree_save_changed_files(fs->root, &affected);
		if (error == OK)
			error = number_new_files(fs, &plan);
		*done = (struct restore_result){0, plan.restored, plan.deleted, plan.expired};
		if (error == OK)
			error = apply(fs, &plan, author, &done->revision);
		restore_plan_free(&plan);
		if (error != ERR_CONFLICT)
			return error;
	}
	return fail(ERR_CONFLICT, "the files kept changing while they were restored; try again");
}

enum error restore_path(struct fs *fs, struct bytes path, int64_t revision, uint32_t author,
			struct restore_result *done)
{
	struct scope scope = {0};
	enum error error = scope_parse(fs->mvcc, fs->config.prefix, path, &scope);
	if (error == OK) {
		error = restore_scope(fs, &scope, revision, author, done);
		if (error == ERR_NOT_FOUND)
			error = fail(error,
				     "%s did not exist at revision %" PRId64
				     "; revfs log shows when it did",
				     SHOWN(path), revision);
	}
	scope_free(&scope);
	/*
	 * Otherwise the memory of a plan's many small allocations would stay in this thread's
	 * malloc arena.
	 */
	if (error == OK && done->restored + done->deleted > LARGE_PLAN_KEYS) {
		fs_block_begin(fs);
		(void)malloc_trim(0);
		fs_block_end(fs);
	}
	return error;
}
