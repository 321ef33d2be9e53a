/*
 * The cluster lock. An edit holds it while it waits for the cluster, so that the next one does not
 * build on a tree that is about to change.
 */
#include "fs/runtime/fs_lock.h"
#include "fs/tree/edit.h"

static bool needs_cluster_lock(const struct tree *tree)
{
	return tree->live && tree->upstream != NULL;
}

void cluster_lock_take(struct tree *tree)
{
	if (!needs_cluster_lock(tree))
		return;
	if (pthread_mutex_trylock(&tree->cluster_lock) != 0) {
		fs_block_begin(tree->fs);
		pthread_mutex_lock(&tree->cluster_lock);
		fs_block_end(tree->fs);
	}
	tree_catch_up(&tree->root->node, false);
	tree->cluster_locked = true;
}

void cluster_lock_release(struct tree *tree)
{
	if (!needs_cluster_lock(tree))
		return;
	tree->cluster_locked = false;
	pthread_mutex_unlock(&tree->cluster_lock);
	tree_catch_up(&tree->root->node, false);
}

void tree_await_closes(struct node *root)
{
	struct tree *tree = inode_of(root)->tree;
	if (tree->closes_waiting > 0) {
		cluster_lock_take(tree);
		cluster_lock_release(tree);
	}
}
