/* A file while it is open, and when its changes become a revision. */
#include "fs/tree/open_file.h"

#include <stdlib.h>
#include <syslog.h>

#include "fs/limits.h"
#include "fs/tree/edit.h"
#include "fs/tree/refresh.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

static enum error read_saved(const struct inode *inode, struct row *row)
{
	struct buffer key = {0};
	enum error error = ERR_NOT_FOUND;
	for (const struct name *name = inode->names; name != NULL && error == ERR_NOT_FOUND;
	     name = name->next) {
		buffer_clear(&key);
		error = name_key(name, &key);
	}
	if (error == OK)
		error = view_get(inode->tree->view, buffer_bytes(&key), row);
	buffer_free(&key);
	return error;
}

enum error file_value(struct inode *inode, struct row *row, struct value *value)
{
	if (inode->open != NULL)
		return content_seal(inode->open->content, value);
	if (inode->revision != 0)
		TRY(read_saved(inode, row));
	*value = row->record.value;
	return OK;
}

static enum error open_content(struct inode *inode, bool emptied, struct content **content)
{
	struct row row = {0};
	struct value value = {0};
	enum error error = emptied ? OK : file_value(inode, &row, &value);
	if (error == OK)
		error = content_open(mvcc_store(inode->tree->fs->mvcc), &value, content);
	row_free(&row);
	return error;
}

enum error file_use(struct inode *inode, bool emptied, struct open_file **opened)
{
	if (inode->open == NULL) {
		TRY(tree_check(inode->tree));
		struct open_file *file = malloc(sizeof *file);
		if (file == NULL)
			return ERR_NO_MEMORY;
		*file = (struct open_file){.inode = inode};
		const enum error error = open_content(inode, emptied, &file->content);
		if (error != OK) {
			free(file);
			return error;
		}
		node_hold(&inode->node);
		inode->open = file;
	}
	inode->open->users++;
	*opened = inode->open;
	return OK;
}

void file_leave(struct open_file *file)
{
	struct inode *inode = file->inode;
	if (--file->users > 0)
		return;
	content_close(file->content);
	free(file);
	inode->open = NULL;
	inode_release(inode);
}

void file_mark_changed(struct open_file *file, enum unsaved what, uint32_t author)
{
	struct inode *inode = file->inode;
	struct tree *tree = inode->tree;
	if (what != UNSAVED_ATTRIBUTES) {
		inode->attrs.mtime = inode->attrs.ctime = clock_now(CLOCK_REALTIME);
		inode->fresh = true;
	}
	if (file->unsaved == UNSAVED_NOTHING) {
		file->users++;
		file->changed_ms = clock_steady_ms();
		TAILQ_INSERT_TAIL(&tree->changed, file, changed);
		if (!tree->saver.scheduled)
			task_schedule(tree->fs, &tree->saver, OPEN_FILE_SAVE_MS);
	}
	if (what > file->unsaved)
		file->unsaved = what;
	file->author = author;
	file->doomed = false;
	/* What was refused is to be saved after all. */
	if (file->lost == ERR_FILE_TOO_BIG)
		file->lost = OK;
}

void file_mark_saved(struct open_file *file)
{
	struct inode *inode = file->inode;
	inode->size = content_size(file->content);
	inode->allocated = content_allocated(file->content);
	file->written = file->doomed = false;
	if (file->unsaved == UNSAVED_NOTHING)
		return;
	file->unsaved = UNSAVED_NOTHING;
	TAILQ_REMOVE(&inode->tree->changed, file, changed);
	file_leave(file);
}

bool file_replaces_value(const struct inode *inode)
{
	return inode->open != NULL && inode->open->unsaved == UNSAVED_BYTES;
}

/* The cluster may have taken them after all, and sending them again would then add them twice. */
static void give_up_appends(struct open_file *file, enum error why)
{
	file->lost = why;
	file->written = false;
	file->doomed = true;
	if (file->inode->revision != 0 || content_resize(file->content, 0) != OK)
		(void)inode_revert(file->inode);
}

static enum error save(struct edit *edit, void *context)
{
	struct open_file *file = context;
	struct inode *inode = file->inode;
	if (file->unsaved == UNSAVED_NOTHING)
		return OK;
	/* A file with no name has nowhere to be saved; its handles keep it. */
	if (!inode_is_attached(inode)) {
		file_mark_saved(file);
		return OK;
	}
	edit->admitted = true;
	edit_put_file(edit, inode);
	if (inode->revision == 0)
		edit_note_times(edit, inode->names->directory);
	const enum error error = edit_commit(edit);
	if (error == ERR_UNAVAILABLE && file->unsaved == UNSAVED_APPENDS)
		give_up_appends(file, error);
	return error;
}

enum error file_save(struct open_file *file)
{
	if (file->unsaved == UNSAVED_NOTHING)
		return OK;
	return tree_edit(file->inode->tree, file->author, save, file);
}

static enum error copy_tail(struct content *from, uint64_t start, struct content *to)
{
	struct buffer tail = {0};
	size_t got = 0;
	const size_t size = (size_t)(content_size(from) - start);
	void *room = buffer_extend(&tail, size);
	enum error error =
		room != NULL ? content_read(from, start, room, size, &got) : ERR_NO_MEMORY;
	if (error == OK && got > 0)
		error = content_write(to, content_size(to), bytes_of(room, got));
	buffer_free(&tail);
	return error;
}

enum error file_reload(struct open_file *file, const struct value *value)
{
	struct content *content;
	TRY(content_open(mvcc_store(file->inode->tree->fs->mvcc), value, &content));
	enum error error = OK;
	if (file->unsaved == UNSAVED_APPENDS)
		error = copy_tail(file->content, file->inode->size, content);
	content_close(error == OK ? file->content : content);
	if (error == OK)
		file->content = content;
	return error;
}

enum error file_check_size(const struct inode *inode, uint64_t size)
{
	const struct upstream *upstream = inode->tree->upstream;
	if (upstream == NULL || inode->names == NULL)
		return OK;
	struct buffer key = {0};
	const enum error error = name_key(inode->names, &key);
	const bool fits = size + key.size <= upstream->value_size_max;
	buffer_free(&key);
	if (error == ERR_NO_MEMORY)
		return error;
	return fits ? OK : ERR_FILE_TOO_BIG;
}

static bool is_among(const struct inode *inode, const struct path_keys *keys)
{
	struct buffer key = {0};
	bool found = keys == NULL;
	for (const struct name *name = inode->names; name != NULL && !found; name = name->next) {
		buffer_clear(&key);
		const enum error error = name_key(name, &key);
		found = error == OK ? path_keys_hold(keys, buffer_bytes(&key))
				    : error != ERR_NOT_FOUND;
	}
	buffer_free(&key);
	return found;
}

/* Saves the files among `keys` that changed before `limit_ms`. One that fails waits another turn.
 */
static enum error save_some(struct tree *tree, const struct path_keys *keys, int64_t limit_ms)
{
	/* Taken first, since a save may let other requests change the list. */
	struct buffer chosen = {0};
	struct open_file *file;
	TAILQ_FOREACH(file, &tree->changed, changed) {
		if (file->changed_ms > limit_ms || !is_among(file->inode, keys))
			continue;
		buffer_append(&chosen, bytes_of(&file, sizeof(struct open_file *)));
		file->users += !chosen.failed;
	}
	enum error result = buffer_status(&chosen);
	for (size_t i = 0; i < chosen.size / sizeof(struct open_file *); i++) {
		file = ((struct open_file **)chosen.data)[i];
		const enum error error = file->doomed ? OK : file_save(file);
		if (file->unsaved != UNSAVED_NOTHING) {
			TAILQ_REMOVE(&tree->changed, file, changed);
			TAILQ_INSERT_TAIL(&tree->changed, file, changed);
			file->changed_ms = clock_steady_ms();
		}
		file_leave(file);
		result = error != OK ? error : result;
	}
	buffer_free(&chosen);
	return result;
}

enum error tree_save_open_files(struct node *root)
{
	return save_some(inode_of(root)->tree, NULL, INT64_MAX);
}

enum error tree_save_open_files_at(struct node *root, const struct path_keys *keys)
{
	return save_some(inode_of(root)->tree, keys, INT64_MAX);
}

void save_overdue_files(struct fs *fs, struct task *task)
{
	struct tree *tree = CONTAINER_OF(task, struct tree, saver);
	struct node *root = node_hold(&tree->root->node);
	const enum error error = save_some(tree, NULL, clock_steady_ms() - OPEN_FILE_SAVE_MS);
	if (error != OK)
		syslog(LOG_ERR, "cannot save an open file: %s", error_message(error));
	const struct open_file *next = TAILQ_FIRST(&tree->changed);
	if (next != NULL)
		task_schedule(fs, task, next->changed_ms + OPEN_FILE_SAVE_MS - clock_steady_ms());
	node_release(root);
}
