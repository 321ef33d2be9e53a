/* Choosing the open files that a commit has to save first. When in doubt, a file is chosen. */
#include "fs/txn/affected_files.h"

#include "fs/history/compare_versions.h"
#include "fs/history/versions.h"
#include "fs/txn/read_set.h"
#include "mvcc/replica.h"

struct overlap {
	const struct fs *fs;
	struct view *then;
	struct view *txn_view;
};

static size_t stop_at_first(void *found, const struct key_state *state)
{
	(void)state;
	*(bool *)found = true;
	return WALK_STOP;
}

/* Whether the transaction makes or removes the directory with the prefix `head` + `tail`. */
static bool directory_differs(const struct overlap *overlap, struct bytes head, struct bytes tail)
{
	struct buffer prefix = {0};
	struct buffer end = {0};
	struct key_range below;
	bool had = false;
	bool has = false;
	buffer_append(&prefix, head);
	buffer_append(&prefix, tail);
	const bool known =
		!prefix.failed && key_range_of_prefix(buffer_bytes(&prefix), &end, &below) == OK &&
		view_walk(overlap->then, below, WALK_LIVE_KEYS, stop_at_first, &had) == OK &&
		view_walk(overlap->txn_view, below, WALK_LIVE_KEYS, stop_at_first, &has) == OK;
	buffer_free(&prefix);
	buffer_free(&end);
	return !known || had != has;
}

static bool key_differs(const struct overlap *overlap, struct bytes key)
{
	int64_t before;
	int64_t after;
	return txn_modified(overlap->then, key, &before) != OK ||
	       txn_modified(overlap->txn_view, key, &after) != OK || before != after;
}

static bool is_changed(void *context, const struct open_name *name)
{
	const struct overlap *overlap = context;
	if (key_differs(overlap, name->key))
		return true;
	struct bytes parent = name->key;
	while (parent.size > 0 && !bytes_ends_with(parent, '/'))
		parent.size--;
	/* The directory's own record changes when another directory takes its place. */
	return name->never_saved && ((parent.size > 0 && key_differs(overlap, parent)) ||
				     directory_differs(overlap, parent, BYTES("")) ||
				     directory_differs(overlap, name->key, BYTES("/")));
}

static const struct operation *find_put(const struct change *change, uint64_t file_id)
{
	for (size_t i = 0; i < change->operation_count; i++)
		if (change->operations[i].kind == OPERATION_PUT &&
		    change->operations[i].attrs.file_id == file_id)
			return &change->operations[i];
	return NULL;
}

static bool count_link(void *count, const struct record *record)
{
	(void)record;
	++*(uint32_t *)count;
	return true;
}

/* A record's own count is out of date after a link or an unlink that did not put it. */
static uint32_t count_links(struct view *view, const struct record *file)
{
	uint32_t count = 0;
	if (file->linked_since == 0)
		return file->attrs.links;
	return view_links(view, file, count_link, &count) == OK ? count : 0;
}

/*
 * On a cluster, a rename may drop a file's inode number to fit the size limit. The open file then
 * cannot be followed to its new name.
 */
static bool is_only_moved(const struct overlap *overlap, const struct open_name *name)
{
	struct change change;
	if (mvcc_upstream(overlap->fs->mvcc) != NULL ||
	    view_pending_change(overlap->txn_view, &change) != OK)
		return false;
	const struct operation *put = find_put(&change, name->file_id);
	struct row before = {0};
	struct row after = {0};
	enum change_status status = CHANGE_MODIFIED;
	const bool compared =
		put != NULL && view_get(overlap->then, name->key, &before) == OK &&
		view_get(overlap->txn_view, put->range.key, &after) == OK &&
		version_compare(overlap->fs, (struct version_pair){&before.record, &after.record},
				COMPARE_BY_RECORDS, &status) == OK;
	/* The space for its save was claimed for the names that it has now. */
	const bool no_new_link =
		after.record.attrs.links <= 1 ||
		after.record.attrs.links <= count_links(overlap->then, &before.record);
	row_free(&before);
	row_free(&after);
	return compared && status == CHANGE_NONE && no_new_link;
}

/* Whether other users may come to reach the file's last saved version in a snapshot. */
static bool may_be_exposed(const struct overlap *overlap, const struct open_name *name)
{
	if (!overlap->fs->config.share_history || name->never_saved)
		return false;
	for (struct bytes above = key_parent(name->key); above.size > 0; above = key_parent(above))
		if (key_differs(overlap, above))
			return true;
	return false;
}

static bool needs_saving(void *context, const struct open_name *name)
{
	return is_changed(context, name) ? !is_only_moved(context, name)
					 : may_be_exposed(context, name);
}

enum error txn_collect_mapped_writes(struct node *root, struct view *then)
{
	struct overlap overlap = {root->fs, then, tree_view(root)};
	TRY(tree_save_open_files(root));
	return tree_collect_mapped_writes(root->fs->root,
					  &(struct file_filter){is_changed, &overlap});
}

enum error txn_save_open_files(struct node *root, struct view *then)
{
	struct overlap overlap = {root->fs, then, tree_view(root)};
	TRY(tree_save_changed_files(root, NULL));
	return tree_save_changed_files(root->fs->root,
				       &(struct file_filter){needs_saving, &overlap});
}
