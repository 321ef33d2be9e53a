/* Choosing, planning and applying an undo, and planning again if another change overtakes it. */
#include "fs/undo/undo.h"

#include "fs/history/versions.h"
#include "fs/runtime/authors.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/heap_trim.h"
#include "fs/tree/tree.h"
#include "fs/undo/apply.h"
#include "fs/undo/describe.h"
#include "fs/undo/resume.h"
#include "mvcc/replica.h"
#include "mvcc/staged_change.h"

#define ATTEMPTS_MAX 16

struct undo {
	struct fs *fs;
	struct caller *caller;
	const struct undo_query *query;
	struct undo_result *result;
	struct choice choice;
	struct undo_plan plan;
	bool is_chosen;
	bool is_batched;
	bool may_resume;
	struct batched_undo batched;
};

static bool is_in_paths(void *walk, const struct open_name *name)
{
	return action_walk_holds(walk, name->key);
}

/*
 * A file below a directory that moves or goes is affected too, and so is one in a directory's way.
 * Where other users read history, so is one below a directory that they may now get into.
 */
static bool is_affected(void *context, const struct open_name *name)
{
	const struct undo_plan *plan = context;
	for (size_t i = 0; name->never_saved && i < plan_count(plan); i++) {
		const struct bytes final = plan_item(plan, i)->final;
		if (final.size > name->key.size && bytes_has_prefix(final, name->key) &&
		    final.data[name->key.size] == '/')
			return true;
	}
	if (plan_find_now(plan, name->key) != NULL || plan_find_final(plan, name->key) != NULL)
		return true;
	for (struct bytes above = key_parent(name->key); above.size > 0;
	     above = key_parent(above)) {
		const struct item *directory = plan_find_now(plan, above);
		if (directory != NULL &&
		    (item_moves(directory) ||
		     (plan->fs->config.share_history && directory->state.new_attrs)))
			return true;
	}
	return false;
}

static bool has_work(const struct undo_plan *plan)
{
	for (size_t i = 0; i < plan_count(plan); i++)
		if (item_is_active(plan_item(plan, i)))
			return true;
	return key_list_count(&plan->conflicts) > 0;
}

static enum error choose(struct undo *undo)
{
	const struct undo_query *query = undo->query;
	return query->what == UNDO_NEWEST ? choose_next(&undo->choice)
	       : query->what == UNDO_ACTION
		       ? choose_action(&undo->choice, query->last)
		       : choose_range(&undo->choice, query->after, query->last);
}

/* Without the lock. An action that leaves nothing to do is passed over, unless it was named. */
static enum error choose_and_plan(struct undo *undo)
{
	struct upstream *upstream = mvcc_upstream(undo->fs->mvcc);
	if (upstream != NULL && undo->is_chosen)
		TRY(upstream->catch_up(upstream));
	do {
		if (!undo->is_chosen)
			TRY(choose(undo));
		undo_plan_free(&undo->plan);
		undo->plan = (struct undo_plan){.fs = undo->fs,
						.effect = &undo->choice.walk.effect,
						.base = mvcc_revision(undo->fs->mvcc)};
		if (undo->may_resume)
			TRY(resume_find(undo->fs->mvcc, undo->choice.target, &undo->plan.base));
		TRY(undo_plan_make(&undo->plan));
	} while (!undo->is_chosen && undo->query->what == UNDO_NEWEST && !has_work(&undo->plan));
	undo->is_chosen = true;
	return OK;
}

static enum error make_plan(struct undo *undo)
{
	fs_block_begin(undo->fs);
	const enum error error = choose_and_plan(undo);
	fs_block_end(undo->fs);
	return error;
}

static enum error apply(struct undo *undo, int64_t *revision)
{
	const struct undo_target target = undo->choice.target;
	authors_end_actions(undo->fs, target.first, target.is_action ? target.first : target.last);
	TRY(authors_identify_command(undo->fs, undo->caller,
				     (struct action_label){.kind = ACTION_UNDO,
							   .program = BYTES("revfs"),
							   .message = undo->query->message,
							   .undid = target}));
	if (!undo->is_batched)
		return plan_apply(undo->fs, &undo->plan, caller_author(undo->caller), revision);
	undo->batched =
		(struct batched_undo){.target = target, .author = caller_author(undo->caller)};
	const enum error error = plan_apply_in_batches(undo->fs, &undo->plan, &undo->batched);
	*revision = undo->batched.batches.last;
	return batches_explain(&undo->batched.batches, target.is_action ? 0 : target.first - 1,
			       target.last, error);
}

/* With the edits locked. What programs have written to the plan's files counts as later work. */
static enum error settle_and_apply(struct undo *undo, int64_t *revision)
{
	struct fs *fs = undo->fs;
	for (int attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
		if (undo->plan.base != mvcc_revision(fs->mvcc))
			TRY(make_plan(undo));
		if (key_list_count(&undo->plan.conflicts) > 0 || !has_work(&undo->plan))
			return OK;
		const int64_t before = mvcc_revision(fs->mvcc);
		TRY(tree_save_changed_files(fs->root,
					    &(struct file_filter){is_affected, &undo->plan}));
		/* A cluster compares each key, so other keys may change meanwhile. */
		if (mvcc_upstream(fs->mvcc) == NULL && before != mvcc_revision(fs->mvcc))
			continue;
		const enum error error = apply(undo, revision);
		if (error != ERR_CONFLICT || undo->batched.batches.first != 0)
			return error;
		undo->may_resume = false;
		undo->plan.base = 0;
	}
	return fail(ERR_CONFLICT, "the files kept changing while they were undone; try again");
}

/*
 * What has been written to the named paths is saved first, since that is the newest change
 * to them.
 */
static enum error begin(struct undo *undo)
{
	struct fs *fs = undo->fs;
	struct action_walk *walk = &undo->choice.walk;
	const struct undo_query *query = undo->query;
	struct upstream *upstream = mvcc_upstream(fs->mvcc);
	const struct file_filter named = {is_in_paths, walk};
	*walk = (struct action_walk){.fs = fs, .until = REVISION_MAX};
	TRY(action_walk_add_paths(walk, query->paths, query->path_count));
	if (query->what == UNDO_NEWEST && query->path_count > 0 && !query->dry_run) {
		TRY(tree_collect_mapped_writes(fs->root, &named));
		TRY(tree_save_changed_files(fs->root, &named));
	}
	if (upstream == NULL || fs->config.read_only)
		return OK;
	fs_block_begin(fs);
	const enum error error = upstream->catch_up(upstream);
	fs_block_end(fs);
	return error;
}

/* The first plan is made while other changes go on, and is used unless one of them came. */
static enum error run(struct undo *undo)
{
	struct fs *fs = undo->fs;
	TRY(begin(undo));
	TRY(make_plan(undo));
	int64_t revision = mvcc_revision(fs->mvcc) + 1;
	if (!undo->query->dry_run) {
		TRY(tree_collect_mapped_writes(fs->root,
					       &(struct file_filter){is_affected, &undo->plan}));
		TRY(tree_lock_edits(fs->root));
		const enum error error = settle_and_apply(undo, &revision);
		tree_unlock_edits(fs->root);
		TRY(error);
	} else if (key_list_count(&undo->plan.conflicts) == 0 && !undo->is_batched) {
		TRY(plan_check_limits(fs, &undo->plan));
	}
	fs_block_begin(fs);
	const enum error error = undo_describe(&undo->choice, &undo->plan,
					       undo->batched.batches.first, revision, undo->result);
	fs_block_end(fs);
	return error;
}

enum error undo_run(struct fs *fs, struct caller *caller, const struct undo_query *query,
		    struct undo_result *result)
{
	struct undo undo = {.fs = fs, .caller = caller, .query = query, .result = result};
	TRY(action_check_message(query->message));
	undo.may_resume = undo.is_batched = query->batched && mvcc_upstream(fs->mvcc) != NULL;
	const enum error error = run(&undo);
	const bool large = undo.choice.walk.effect.count >= STAGED_BATCH_OPERATIONS;
	fs_block_begin(fs);
	undo_plan_free(&undo.plan);
	choice_free(&undo.choice);
	fs_block_end(fs);
	if (large)
		memory_note_large_change(fs);
	return error;
}

void undo_result_free(struct undo_result *result)
{
	buffer_free(&result->changes);
	buffer_free(&result->summary);
	buffer_free(&result->conflicts);
}
