/* Running one edit at a time, and again if another change overtakes it. */
#include "fs/tree/edit.h"
#include "fs/tree/refresh.h"
#include "store/base/clock.h"

#define RETRY_MS 4000

enum error tree_await_queued_closes(struct node *root)
{
	struct tree *tree = inode_of(root)->tree;
	return tree->closes_waiting > 0 ? edit_lock_await(tree) : OK;
}

enum error tree_lock_edits(struct node *root)
{
	return edit_lock_take(inode_of(root)->tree);
}

void tree_unlock_edits(struct node *root)
{
	struct tree *tree = inode_of(root)->tree;
	if (tree->upstream == NULL)
		tree_catch_up_in_steps(tree);
	edit_lock_release(tree);
}

enum error tree_edit(struct tree *tree, struct author author,
		     enum error (*change)(struct edit *edit, void *context), void *context)
{
	TRY(edit_lock_take(tree));
	bool large = false;
	const uint64_t timeouts = tree->timeouts;
	const int64_t deadline_ms = clock_steady_ms() + RETRY_MS;
	enum error error;
	do {
		struct edit edit = {.tree = tree, .author = author};
		cluster_lock_take(tree);
		tree_catch_up(&tree->root->node, false);
		error = tree_check_writable(tree);
		/*
		 * If an edit timed out while this one waited for the lock, fail at once. Otherwise
		 * every edit in the queue would wait out a timeout of its own, one after the other.
		 */
		if (error == OK && tree->timeouts != timeouts) {
			error = fail(ERR_UNAVAILABLE, "the cluster is not answering");
		} else if (error == OK) {
			error = change(&edit, context);
			tree->timeouts += error == ERR_UNAVAILABLE;
		}
		large |= edit.large || edit.paused;
		edit_free(&edit);
		cluster_lock_release(tree);
	} while (error == ERR_CONFLICT && clock_steady_ms() < deadline_ms);
	if (large)
		tree_catch_up_in_steps(tree);
	edit_lock_release(tree);
	return error;
}
