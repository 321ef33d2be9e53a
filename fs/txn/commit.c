/*
 * Making a transaction's write set one revision. Each round validates the read set at the current
 * revision, and then applies the writes on the condition that this validation still holds.
 */
#include "fs/txn/commit.h"

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/heap_trim.h"
#include "fs/txn/affected_files.h"
#include "fs/txn/compares.h"
#include "mvcc/replica.h"
#include "mvcc/staged_change.h"
#include "store/base/thread.h"

/*
 * A round fails only if another change comes during it, and the next round may find that harmless.
 */
#define ROUNDS_MAX 32

enum error txn_catch_up(struct fs *fs)
{
	struct upstream *upstream = mvcc_upstream(fs->mvcc);
	if (upstream == NULL)
		return OK;
	fs_block_begin(fs);
	const enum error error = upstream->catch_up(upstream);
	fs_block_end(fs);
	return error;
}

/* How many of the operations fill one batch. */
static size_t batch_size(const struct operation *operations, size_t count)
{
	size_t taken = 0;
	for (size_t bytes = 0;
	     taken < count && taken < STAGED_BATCH_OPERATIONS && bytes < STAGED_BATCH_BYTES;
	     taken++) {
		const struct operation *operation = &operations[taken];
		bytes += operation->range.key.size + operation->attrs.xattrs.size +
			 (operation->value.blob == 0 ? operation->value.size : 0);
	}
	return taken;
}

/* The edit locks keep the write set, which `change` points into, as it is. */
static enum error apply_in_batches(struct fs *fs, const struct change *change,
				   struct outcome *outcome)
{
	struct staged_change staged = {.base = change->expected_revision, .author = change->author};
	enum error error = OK;
	fs_block_begin(fs);
	for (size_t done = 0, size; error == OK && done < change->operation_count; done += size) {
		size = batch_size(change->operations + done, change->operation_count - done);
		error = staged_change_add(fs->mvcc, &staged, change->operations + done, size);
		thread_let_others_run();
	}
	fs_block_end(fs);
	if (error == OK)
		error = staged_change_publish(fs->mvcc, &staged, change->unversioned,
					      change->unversioned_count, outcome);
	if (error != OK) {
		fs_block_begin(fs);
		staged_change_abandon(fs->mvcc, &staged);
		fs_block_end(fs);
	}
	memory_note_large_change(fs);
	return error;
}

static enum error apply_locally(struct fs *fs, struct view *now, struct change change,
				struct outcome *outcome)
{
	change.expected_revision = view_revision(now);
	const enum error error =
		batch_size(change.operations, change.operation_count) < change.operation_count
			? apply_in_batches(fs, &change, outcome)
			: mvcc_apply(fs->mvcc, &change, outcome);
	if (error != ERR_CONFLICT)
		return error;
	outcome->succeeded = false;
	return OK;
}

static enum error send_guarded(struct fs *fs, const struct read_set *reads, struct view *now,
			       struct change change, struct outcome *outcome)
{
	struct txn_compares guards;
	enum error error = txn_compares_make(&guards, reads, now, &change);
	if (error == OK) {
		fs_block_begin(fs);
		error = mvcc_apply(fs->mvcc, &change, outcome);
		fs_block_end(fs);
	}
	txn_compares_free(&guards);
	if (error == ERR_CROSS_DEVICE)
		return fail(ERR_TOO_LONG,
			    "it makes %zu changes and relies on %zu keys, which is more than etcd "
			    "takes at once; split it, or raise etcd's --max-txn-ops",
			    change.operation_count, change.compare_count);
	return error;
}

/* Sends a copy, since programs can go on writing to the transaction while the cluster decides. */
static enum error apply_upstream(struct fs *fs, const struct read_set *reads, struct view *now,
				 struct change change, struct outcome *outcome)
{
	const struct author author = change.author;
	struct view *copy;
	TRY(view_open(fs->mvcc, VIEW_TRANSACTION, view_revision(now), &copy));
	enum error error = view_apply(copy, &change, outcome);
	if (error == OK)
		error = view_pending_change(copy, &change);
	change.author = author;
	if (error == OK)
		error = send_guarded(fs, reads, now, change, outcome);
	view_close(copy);
	return error;
}

static enum error validate_and_apply(struct node *root, struct read_set *reads,
				     struct author author, struct view *then,
				     struct outcome *outcome)
{
	struct fs *fs = root->fs;
	struct change change;
	struct view *now;
	TRY(txn_save_open_files(root, then));
	TRY(view_pending_change(tree_view(root), &change));
	change.author = author;
	TRY(read_set_add_writes(reads, fs->config.prefix, &change));

	TRY(view_open(fs->mvcc, VIEW_PINNED, 0, &now));
	*outcome = (struct outcome){true, view_revision(now), view_revision(now)};
	enum error error = read_set_validate(reads, fs->config.prefix, then, now);
	if (error == OK && mvcc_upstream(fs->mvcc) == NULL)
		error = apply_locally(fs, now, change, outcome);
	else if (error == OK && change.operation_count > 0)
		error = apply_upstream(fs, reads, now, change, outcome);
	view_close(now);
	return error;
}

static enum error run_round(struct node *root, struct read_set *reads, struct author author,
			    struct view *then, struct outcome *outcome)
{
	struct node *live = root->fs->root;
	TRY(txn_catch_up(root->fs));
	TRY(txn_collect_mapped_writes(root, then));
	TRY(tree_lock_edits(root));
	enum error error = tree_lock_edits(live);
	if (error == OK) {
		error = validate_and_apply(root, reads, author, then, outcome);
		tree_unlock_edits(live);
	}
	tree_unlock_edits(root);
	return error;
}

enum error txn_commit(struct node *root, struct read_set *reads, struct author author,
		      int64_t *revision)
{
	struct view *then;
	struct outcome outcome = {0};
	TRY(view_open(root->fs->mvcc, VIEW_SNAPSHOT, view_revision(tree_view(root)), &then));
	enum error error = OK;
	for (int round = 0; round < ROUNDS_MAX && error == OK && !outcome.succeeded; round++)
		error = run_round(root, reads, author, then, &outcome);
	view_close(then);
	TRY(error);
	*revision = outcome.revision;
	return outcome.succeeded ? OK
				 : fail(ERR_CONFLICT, "the directories that it relies on kept "
						      "changing while it was being checked");
}
