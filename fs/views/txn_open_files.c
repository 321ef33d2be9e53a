/* Choosing the open files that a commit has to save first. When in doubt, a file is chosen. */
#include "fs/views/txn_open_files.h"

#include "fs/past/likeness.h"
#include "fs/views/txn_reads.h"
#include "mvcc/replica.h"

struct overlap {
	const struct fs *fs;
	struct view *then;
	struct view *draft;
};

static size_t stop_at_first(void *found, const struct key_state *state)
{
	(void)state;
	*(bool *)found = true;
	return WALK_STOP;
}

static enum error has_directory_of(struct view *view, struct bytes key, bool *found)
{
	struct buffer end = {0};
	struct key_range below;
	*found = false;
	while (key.size > 0 && !bytes_ends_with(key, '/'))
		key.size--;
	enum error error = key_range_of_prefix(key, &end, &below);
	if (error == OK)
		error = view_walk(view, below, WALK_LIVE_KEYS, stop_at_first, found);
	buffer_free(&end);
	return error;
}

static bool is_changed(void *context, const struct open_name *name)
{
	const struct overlap *overlap = context;
	int64_t before;
	int64_t after;
	if (txn_modified(overlap->then, name->key, &before) != OK ||
	    txn_modified(overlap->draft, name->key, &after) != OK || before != after)
		return true;
	bool had;
	bool has;
	return name->never_saved &&
	       (has_directory_of(overlap->then, name->key, &had) != OK ||
		has_directory_of(overlap->draft, name->key, &has) != OK || had != has);
}

static const struct operation *find_put(const struct change *change, uint64_t file_id)
{
	for (size_t i = 0; i < change->operation_count; i++)
		if (change->operations[i].kind == OPERATION_PUT &&
		    change->operations[i].attrs.file_id == file_id)
			return &change->operations[i];
	return NULL;
}

/* A cluster may drop a renamed file's number to fit its limits, and the file is then lost track of.
 */
static bool is_only_moved(const struct overlap *overlap, const struct open_name *name)
{
	struct change change;
	if (mvcc_upstream(overlap->fs->mvcc) != NULL ||
	    view_draft_change(overlap->draft, &change) != OK)
		return false;
	const struct operation *put = find_put(&change, name->file_id);
	struct row before = {0};
	struct row after = {0};
	enum verdict verdict = VERDICT_MODIFIED;
	const bool compared =
		put != NULL && view_get(overlap->then, name->key, &before) == OK &&
		view_get(overlap->draft, put->range.key, &after) == OK &&
		version_compare(overlap->fs, (struct version_pair){&before.record, &after.record},
				SCRUTINY_RECORDS, &verdict) == OK;
	/* The room for its save was claimed for the names that it has now. */
	const bool no_new_link = after.record.attrs.links <= 1 ||
				 after.record.attrs.links <= before.record.attrs.links;
	row_free(&before);
	row_free(&after);
	return compared && verdict == VERDICT_SAME && no_new_link;
}

static bool needs_saving(void *context, const struct open_name *name)
{
	return is_changed(context, name) && !is_only_moved(context, name);
}

enum error txn_save_open_files(struct node *root, struct view *then)
{
	struct fs *fs = root->fs;
	struct overlap overlap = {fs, then, tree_view(root)};
	TRY(tree_save_open_files(root));
	tree_collect_mapped_writes(fs->root, &(struct file_filter){is_changed, &overlap});
	TRY(tree_save_changed_files(root, NULL));
	return tree_save_changed_files(fs->root, &(struct file_filter){needs_saving, &overlap});
}
