/* Turning the changes of open files into revisions. */
#include "fs/tree/save.h"

#include <syslog.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/invalidation.h"
#include "fs/runtime/scheduler.h"
#include "fs/text/escape.h"
#include "fs/text/limits.h"
#include "fs/tree/edit.h"
#include "fs/tree/refresh.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

#define BUSY_RETRY_MS 100

/* The cluster may have taken them after all, and sending them again would then add them twice. */
static void give_up_appends(struct open_file *file, enum error why)
{
	file_tell_writers(file, why);
	file->written = false;
	file->discard_on_close = true;
	if (file->inode->revision != 0 || content_resize(file->content, 0) != OK)
		(void)inode_revert(file->inode);
}

/*
 * Appends are lost if the cluster does not answer for them. So a save that their writer has not
 * asked for checks first that the cluster is there.
 */
static enum error check_cluster(const struct open_file *file)
{
	const struct tree *tree = file->inode->tree;
	if (!tree->live || tree->upstream == NULL || file->unsaved != UNSAVED_APPENDS)
		return OK;
	fs_block_begin(tree->fs);
	const enum error error = tree->upstream->catch_up(tree->upstream);
	fs_block_end(tree->fs);
	return error;
}

static enum error store_held_pages(struct open_file *file)
{
	const size_t before = file->held.pages.count;
	TRY(file_claim_space(file, content_size(file->content), file->inode->attrs.xattrs.size));
	const enum error error = held_pages_flush(&file->held, file->content);
	if (file->held.pages.count < before) {
		file_mark_changed(file, UNSAVED_BYTES, file->author);
		fs_invalidate_node(file->inode->tree->fs, &file->inode->node);
	}
	return error;
}

static enum error save(struct edit *edit, void *context)
{
	struct open_file *file = context;
	struct inode *inode = file->inode;
	if (file->unsaved == UNSAVED_NOTHING)
		return OK;
	/* A file with no name has nowhere to be saved; its handles keep it. */
	if (!inode_is_attached(inode)) {
		file_abandon_changes(file);
		return OK;
	}
	const enum error refusal = held_pages_any(&file->held) ? store_held_pages(file) : OK;
	if (file->unsaved > UNSAVED_PAGES) {
		edit->admitted = true;
		edit_put_file(edit, inode);
		/*
		 * Release the claim first, or the store would count it against the rows that it was
		 * made for.
		 */
		store_release_space(mvcc_store(inode->tree->fs->mvcc), &file->claim);
		const enum error error = edit_commit(edit);
		if (error == ERR_UNAVAILABLE && file->unsaved == UNSAVED_APPENDS)
			give_up_appends(file, error);
		TRY(error);
	} else {
		file_mark_saved(file);
	}
	if (file->lost_pages)
		return fail(refusal != OK ? refusal : ERR_IO,
			    "bytes that were written through a memory map are lost, since neither "
			    "the store nor the daemon's memory had room; empty or remove the file");
	return error_context(refusal, "bytes that were written through a memory map are waiting");
}

enum error file_save(struct open_file *file)
{
	if (file->unsaved != UNSAVED_NOTHING) {
		/* Another program may write, and so become the author, while this blocks. */
		const struct author author = {file->author.uid, action_hold(file->author.action)};
		/* No program waits for the save of a last close, so no change may overtake it. */
		const enum error error =
			file->writers == 0
				? tree_edit(file->inode->tree, author, save, file)
				: tree_edit_within((struct edit_scope){.inode = file->inode},
						   author, save, file);
		action_release(author.action);
		TRY(error);
	}
	if (file->stale)
		return fail(ERR_STALE,
			    "a file was removed or replaced while it was open for writing, "
			    "so its last writes are in no revision");
	return OK;
}

void file_check_unlinked(struct inode *inode)
{
	if (inode->open != NULL && inode->open->writers == 0 && inode->names == NULL)
		file_abandon_changes(inode->open);
}

/* If memory is short the answer is yes, since saving a file does no harm. */
static bool is_chosen(const struct open_file *file, const struct file_filter *filter)
{
	const struct inode *inode = file->inode;
	struct buffer key = {0};
	bool chosen = filter == NULL;
	for (const struct name *name = inode->names; name != NULL && !chosen; name = name->next) {
		buffer_clear(&key);
		const enum error error = name_key(name, &key);
		const struct open_name open = {.key = buffer_bytes(&key),
					       .file_id = inode->stored_id,
					       .never_saved = inode->revision == 0};
		chosen = error == OK ? filter->chooses(filter->context, &open)
				     : error != ERR_NOT_FOUND;
	}
	buffer_free(&key);
	return chosen;
}

enum error tree_collect_mapped_writes(struct node *root, const struct file_filter *filter)
{
	struct tree *tree = inode_of(root)->tree;
	bool any = false;
	/* The kernel writes dirty pages back before it drops them. */
	for (const struct hash_entry *entry = hash_table_each(&tree->open_files, NULL);
	     entry != NULL; entry = hash_table_each(&tree->open_files, entry)) {
		const struct open_file *file = CONTAINER_OF(entry, struct open_file, by_id);
		if (file->mappers > 0 && is_chosen(file, filter)) {
			fs_invalidate_node(tree->fs, &file->inode->node);
			any = true;
		}
	}
	return any ? fs_await_invalidations(tree->fs) : OK;
}

/* Returns `error`, with the file's path added to its message. */
static enum error name_file_in_error(const struct inode *inode, enum error error)
{
	struct buffer key = {0};
	struct buffer path = {0};
	const bool named = inode->names != NULL && name_key(inode->names, &key) == OK &&
			   path_of_key(inode->tree->fs->config.prefix, buffer_bytes(&key), &path) &&
			   !path.failed;
	error = error_context(error, "cannot save %s",
			      named ? SHOWN(buffer_bytes(&path)) : "a file");
	buffer_free(&key);
	buffer_free(&path);
	return error;
}

/* A file that fails goes to the end of the list, to be tried again later. */
static enum error save_listed(struct open_file *file, bool asked)
{
	struct tree *tree = file->inode->tree;
	/* A cluster may have applied a save that failed, so it is sent again only on request. */
	const bool waits =
		asked ? file->discard_on_close && !file->written
		      : file->discard_on_close || (tree->upstream != NULL && file->writers == 0);
	enum error error = waits ? OK : check_cluster(file);
	if (error == OK && !waits)
		error = file_save(file);
	if (file->unsaved != UNSAVED_NOTHING) {
		TAILQ_REMOVE(&tree->changed, file, changed);
		TAILQ_INSERT_TAIL(&tree->changed, file, changed);
		file->changed_ms = clock_steady_ms();
	}
	/* What was written to a file that has been removed is its writer's concern alone. */
	return error == OK || !inode_is_attached(file->inode)
		       ? OK
		       : name_file_in_error(file->inode, error);
}

/* Saves those of the chosen files that changed no later than `limit_ms`. */
static enum error save_some(struct tree *tree, const struct file_filter *filter, int64_t limit_ms)
{
	/* Taken first, since a save may let other requests change the list. */
	struct buffer chosen = {0};
	struct open_file *file;
	TAILQ_FOREACH(file, &tree->changed, changed) {
		if (file->changed_ms > limit_ms || !is_chosen(file, filter))
			continue;
		buffer_append(&chosen, bytes_of(&file, sizeof(struct open_file *)));
		file->users += !chosen.failed;
	}
	enum error result = buffer_status(&chosen);
	for (size_t i = 0; i < chosen.size / sizeof(struct open_file *); i++) {
		file = ((struct open_file **)chosen.data)[i];
		const enum error error = save_listed(file, limit_ms == INT64_MAX);
		file_release(file);
		result = error != OK ? error : result;
	}
	buffer_free(&chosen);
	return result;
}

enum error tree_save_changed_files(struct node *root, const struct file_filter *filter)
{
	return save_some(inode_of(root)->tree, filter, INT64_MAX);
}

bool tree_shares_history(const struct tree *tree)
{
	return tree->live && tree->fs->config.share_history;
}

static bool has_version_below(void *prefix, const struct open_name *name)
{
	const struct bytes start = buffer_bytes(prefix);
	const bool is_value =
		start.size > 0 && bytes_equal(name->key, bytes_of(start.data, start.size - 1));
	return !name->never_saved && (is_value || bytes_has_prefix(name->key, start));
}

enum error directory_save_open_files(const struct inode *directory)
{
	struct tree *tree = directory->tree;
	struct buffer prefix = {0};
	if (!inode_is_attached(directory))
		return OK;
	/* @bare lies in the root too. */
	enum error error = directory != tree->root ? directory_prefix(directory, &prefix) : OK;
	if (error == OK)
		error = save_some(tree, &(struct file_filter){has_version_below, &prefix},
				  INT64_MAX);
	buffer_free(&prefix);
	return error;
}

int64_t tree_count_changed_files(struct node *root, const struct file_filter *filter)
{
	int64_t count = 0;
	const struct open_file *file;
	TAILQ_FOREACH(file, &inode_of(root)->tree->changed, changed)
		count += file->unsaved > UNSAVED_PAGES && inode_is_attached(file->inode) &&
			 is_chosen(file, filter);
	return count;
}

/* Only a cluster drops writes that it has accepted. */
static enum error find_unreported_loss(const struct tree *tree)
{
	for (const struct hash_entry *entry = hash_table_each(&tree->open_files, NULL);
	     entry != NULL && tree->upstream != NULL;
	     entry = hash_table_each(&tree->open_files, entry)) {
		const struct open_file *file = CONTAINER_OF(entry, struct open_file, by_id);
		const enum error loss = file_unreported_loss(file);
		if (loss != OK)
			return name_file_in_error(
				file->inode,
				fail(loss, "the cluster did not take what was written to it, and "
					   "its writer has yet to close it and learn that"));
	}
	return OK;
}

enum error tree_save_open_files(struct node *root)
{
	TRY(tree_collect_mapped_writes(root, NULL));
	TRY(tree_save_changed_files(root, NULL));
	return find_unreported_loss(inode_of(root)->tree);
}

void save_overdue_files(struct fs *fs, struct task *task)
{
	struct tree *tree = CONTAINER_OF(task, struct tree, saver);
	/* All tasks share one thread, so this one does not wait for a large change. */
	if (tree->edit_lock.depth > 0) {
		task_schedule(fs, task, BUSY_RETRY_MS);
		return;
	}
	struct node *root = node_hold(&tree->root->node);
	const enum error error = save_some(tree, NULL, clock_steady_ms() - OPEN_FILE_SAVE_MS);
	if (error != OK)
		syslog(LOG_ERR, "%s", error_message(error));
	const struct open_file *next = TAILQ_FIRST(&tree->changed);
	if (next != NULL)
		task_schedule(fs, task, next->changed_ms + OPEN_FILE_SAVE_MS - clock_steady_ms());
	node_release(root);
}
