/* A tree from its opening to its end, and the table of what its nodes can do. */
#include <stdlib.h>

#include "fs/runtime/invalidation.h"
#include "fs/runtime/scheduler.h"
#include "fs/tree/attributes.h"
#include "fs/tree/directory.h"
#include "fs/tree/lookup.h"
#include "fs/tree/save.h"
#include "fs/tree/write_ops.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

static enum error lookup(struct node *node, const struct caller *caller, struct bytes encoded,
			 struct node **found)
{
	(void)caller;
	struct inode *inode;
	TRY(inode_lookup(inode_of(node), encoded, &inode));
	*found = &inode->node;
	return OK;
}

static enum error read_link(struct node *node, struct buffer *target)
{
	TRY(tree_check(inode_of(node)->tree));
	return buffer_set(target, inode_of(node)->attrs.target);
}

static enum error get_xattrs(struct node *node, struct bytes *xattrs)
{
	*xattrs = inode_of(node)->attrs.xattrs;
	return OK;
}

const struct node_ops inode_ops = {
	.destroy = inode_destroy,
	.describe = inode_describe,
	.update = inode_update,
	.read_link = read_link,
	.open = file_open_handle,
	.lookup = lookup,
	.list = directory_list,
	.make = directory_make,
	.remove = directory_remove,
	.link = directory_link,
	.rename = directory_rename,
	.get_xattrs = get_xattrs,
	.set_xattrs = inode_set_xattrs,
	.cache_negative_entries = true,
};

/*
 * diff and cp take equal inode numbers for one file, so trees share only those of equal
 * versions.
 */
static uint64_t salt_of(const struct fs *fs, const struct view *view)
{
	const struct timespec now = clock_now(CLOCK_MONOTONIC);
	if (fs->root == NULL)
		return 0;
	if (view_kind(view) == VIEW_TRANSACTION)
		return hash_bytes(bytes_of(&now, sizeof now), 0) | UINT64_C(1) << 63;
	return (uint64_t)view_revision(view);
}

static enum error load_root(struct inode *root)
{
	struct entry entry = {0};
	enum error error = entry_read_own(root, &entry);
	/* The mount can still be used, and mended, with the root's attributes lost. */
	const bool lost = error == ERR_CORRUPT;
	if (error == OK || lost)
		error = inode_load(root, &entry);
	/* They may have kept other users out of that revision. */
	if (lost && root->tree->numbers_versions && root->tree->fs->config.share_history)
		root->attrs.mode = S_IFDIR | S_IRWXU;
	entry_free(&entry);
	return error;
}

enum error tree_open(struct fs *fs, struct view *view, struct node **root)
{
	struct tree *tree = malloc(sizeof *tree);
	if (tree == NULL) {
		view_close(view);
		return ERR_NO_MEMORY;
	}
	const enum view_kind kind = view_kind(view);
	*tree = (struct tree){
		.fs = fs,
		.view = view,
		.writable =
			!fs->config.read_only && (kind == VIEW_LIVE || kind == VIEW_TRANSACTION),
		.live = kind == VIEW_LIVE,
		.upstream = mvcc_upstream(fs->mvcc),
		.salt = salt_of(fs, view),
		.numbers_versions = kind == VIEW_SNAPSHOT,
		.saver.run = save_overdue_files,
		.seen = view_revision(view),
	};
	cluster_lock_init(&tree->cluster_lock);
	TAILQ_INIT(&tree->changed);
	TAILQ_INIT(&tree->edit_lock.waiters);
	if (hash_table_init(&tree->names) != OK || hash_table_init(&tree->open_files) != OK ||
	    (tree->root = inode_new(tree)) == NULL) {
		tree_free(tree);
		return ERR_NO_MEMORY;
	}
	const enum error error = load_root(tree->root);
	if (error != OK)
		inode_release(tree->root);
	else
		*root = &tree->root->node;
	return error;
}

void tree_free(struct tree *tree)
{
	task_cancel(tree->fs, &tree->saver);
	if (tree->view != NULL)
		view_close(tree->view);
	hash_table_free(&tree->names);
	hash_table_free(&tree->open_files);
	buffer_free(&tree->spare_row);
	free(tree);
}

void tree_close(struct node *root)
{
	struct tree *tree = inode_of(root)->tree;
	if (tree->view == NULL)
		return;
	view_close(tree->view);
	tree->view = NULL;
	tree->recorder = NULL;
	for (struct open_file *file; (file = TAILQ_FIRST(&tree->changed)) != NULL;) {
		file->orphaned = true;
		file_abandon_changes(file);
	}
	/* The live tree ends with the mount, and what the kernel has of it. */
	if (tree->live)
		return;
	fs_invalidate_node(tree->fs, root);
	for (const struct hash_entry *entry = hash_table_each(&tree->names, NULL); entry != NULL;
	     entry = hash_table_each(&tree->names, entry)) {
		const struct name *name = CONTAINER_OF(entry, struct name, entry);
		fs_invalidate_entry(tree->fs, &name->directory->node, name_encoded(name));
	}
}

struct view *tree_view(struct node *root)
{
	return inode_of(root)->tree->view;
}

struct node *tree_directory_above(struct node *directory, struct bytes *name)
{
	const struct name *own = inode_of(directory)->names;
	if (own == NULL)
		return NULL;
	*name = name_encoded(own);
	return &own->directory->node;
}

void tree_set_read_recorder(struct node *root, struct read_recorder *recorder)
{
	inode_of(root)->tree->recorder = recorder;
}

enum error tree_check(const struct tree *tree)
{
	if (tree->recorder != NULL && tree->recorder->used != NULL)
		tree->recorder->used(tree->recorder);
	return tree->view != NULL ? OK : ERR_NOT_FOUND;
}

enum error tree_check_writable(const struct tree *tree)
{
	TRY(tree_check(tree));
	return tree->writable ? OK : ERR_READ_ONLY;
}

enum error tree_record_read(const struct tree *tree, enum read_kind kind, struct bytes key)
{
	return tree->recorder != NULL ? tree->recorder->saw(tree->recorder, kind, key) : OK;
}
