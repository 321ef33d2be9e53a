/* Running an edit under its locks, and again if another change overtakes it. */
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

static enum error run_edit(struct tree *tree, struct edit_scope scope, struct author author,
			   enum error (*change)(struct edit *edit, void *context), void *context)
{
	TRY(edit_lock_take(tree));
	bool large = false;
	const uint64_t timeouts = tree->timeouts;
	const int64_t deadline_ms = clock_steady_ms() + RETRY_MS;
	enum error error;
	do {
		struct cluster_ticket ticket = {.scope = scope};
		cluster_lock_take(tree, &ticket);
		struct edit edit = {
			.tree = tree, .author = author, .is_shared = ticket.claims[0] != NULL};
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
		cluster_lock_release(tree, &ticket);
		/* Another attempt needs the tree to have caught up. */
		scope = (struct edit_scope){0};
	} while (error == ERR_CONFLICT && clock_steady_ms() < deadline_ms);
	if (large)
		tree_catch_up_in_steps(tree);
	edit_lock_release(tree);
	return error;
}

enum error tree_edit(struct tree *tree, struct author author,
		     enum error (*change)(struct edit *edit, void *context), void *context)
{
	return run_edit(tree, (struct edit_scope){0}, author, change, context);
}

enum error tree_edit_within(struct edit_scope scope, struct author author,
			    enum error (*change)(struct edit *edit, void *context), void *context)
{
	return run_edit(scope.inode->tree, scope, author, change, context);
}
