/* A file while it is open: its users, its unsaved changes, and the space for them. */
#include "fs/tree/open_file.h"

#include <stdlib.h>

#include "fs/runtime/invalidation.h"
#include "fs/runtime/scheduler.h"
#include "fs/text/limits.h"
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

static struct store *store_of(const struct open_file *file)
{
	return mvcc_store(file->inode->tree->fs->mvcc);
}

static enum error open_file_new(struct inode *inode, bool emptied)
{
	struct tree *tree = inode->tree;
	TRY(tree_check(tree));
	struct open_file *file = malloc(sizeof *file);
	if (file == NULL)
		return ERR_NO_MEMORY;
	*file = (struct open_file){.inode = inode};
	const enum error error = open_content(inode, emptied, &file->content);
	if (error != OK) {
		free(file);
		return error;
	}
	file->saved_size = content_size(file->content);
	held_pages_init(&file->held, &tree->held_pages);
	hash_table_add(&tree->open_files, &file->by_id, inode->stored_id);
	node_hold(&inode->node);
	inode->open = file;
	return OK;
}

enum error file_hold(struct inode *inode, bool emptied, struct open_file **opened)
{
	if (inode->open == NULL)
		TRY(open_file_new(inode, emptied));
	inode->open->users++;
	*opened = inode->open;
	return OK;
}

void file_release(struct open_file *file)
{
	struct inode *inode = file->inode;
	if (--file->users > 0)
		return;
	hash_table_remove(&inode->tree->open_files, &file->by_id);
	store_release_space(store_of(file), &file->claim);
	held_pages_clear(&file->held);
	content_close(file->previous);
	content_close(file->content);
	action_release(file->author.action);
	free(file);
	inode->open = NULL;
	inode_release(inode);
}

struct open_file *file_find(const struct tree *tree, uint64_t file_id)
{
	struct hash_entry *entry = hash_table_first(&tree->open_files, file_id);
	return entry != NULL ? CONTAINER_OF(entry, struct open_file, by_id) : NULL;
}

void inode_set_stored_id(struct inode *inode, uint64_t file_id)
{
	inode->stored_id = file_id;
	if (inode->open == NULL)
		return;
	hash_table_remove(&inode->tree->open_files, &inode->open->by_id);
	hash_table_add(&inode->tree->open_files, &inode->open->by_id, file_id);
}

static enum error measure_names(struct open_file *file)
{
	struct buffer key = {0};
	enum error error = OK;
	file->name_count = file->key_bytes = 0;
	for (const struct name *name = file->inode->names; name != NULL && error != ERR_NO_MEMORY;
	     name = name->next) {
		buffer_clear(&key);
		error = name_key(name, &key);
		file->name_count++;
		file->key_bytes += key.size;
	}
	buffer_free(&key);
	return error == ERR_NO_MEMORY ? error : OK;
}

enum error file_claim_space(struct open_file *file, uint64_t size, size_t xattrs_size)
{
	const struct upstream *upstream = file->inode->tree->upstream;
	if (file->claim.size == 0)
		TRY(measure_names(file));
	if (file->name_count == 0)
		return OK;
	const uint64_t value_bytes = size <= VALUE_INLINE_MAX ? size : 0;
	/* A cluster takes all the names in one request. */
	if (upstream != NULL &&
	    file->name_count * size + file->key_bytes > upstream->value_size_max)
		return ERR_FILE_TOO_BIG;
	const uint64_t space =
		file->key_bytes + file->name_count * (STORE_ROW_COST + xattrs_size + value_bytes);
	/*
	 * The claim never shrinks before the save, since the change that would shrink it may still
	 * fail.
	 */
	return space > file->claim.size ? store_claim_space(store_of(file), &file->claim, space)
					: OK;
}

enum error file_claim_space_to_shrink(struct open_file *file, uint64_t size)
{
	const struct inode *inode = file->inode;
	const bool linked = inode->names != NULL && inode->names->next != NULL;
	return linked && !file_has_refused_pages(file)
		       ? file_claim_space(file, size, inode->attrs.xattrs.size)
		       : OK;
}

enum error file_resize(struct open_file *file, uint64_t size, struct author author)
{
	TRY(size > content_size(file->content)
		    ? file_claim_space(file, size, file->inode->attrs.xattrs.size)
		    : file_claim_space_to_shrink(file, size));
	TRY(content_resize(file->content, size));
	held_pages_overwrite(&file->held, size, NULL, VALUE_SIZE_MAX - size);
	file->lost_pages &= size > 0;
	file_mark_changed(file, UNSAVED_BYTES, author);
	return OK;
}

void file_set_author(struct open_file *file, struct author author)
{
	struct action *replaced = file->author.action;
	file->author = (struct author){author.uid, action_hold(author.action)};
	action_release(replaced);
}

void file_mark_changed(struct open_file *file, enum unsaved what, struct author author)
{
	struct inode *inode = file->inode;
	struct tree *tree = inode->tree;
	if (what > UNSAVED_ATTRIBUTES) {
		inode->attrs.mtime = inode->attrs.ctime = clock_now(CLOCK_REALTIME);
		inode->automatic_times = true;
		file->shared_blob = 0;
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
	file_set_author(file, author);
	file->discard_on_close = false;
	file_forget_previous(file);
	/* What was refused is to be saved after all. */
	struct file_writer *writer;
	LIST_FOREACH(writer, &file->handles, link)
		if (writer->lost == ERR_FILE_TOO_BIG)
			*writer = (struct file_writer){.link = writer->link, .has_unsaved = true};
}

static void end_changes(struct open_file *file, enum unsaved left)
{
	struct inode *inode = file->inode;
	const bool listed = file->unsaved != UNSAVED_NOTHING;
	inode->size = file->saved_size = content_size(file->content);
	inode->allocated = content_allocated(file->content);
	file->written = file->discard_on_close = file->writer_left = false;
	struct file_writer *writer;
	LIST_FOREACH(writer, &file->handles, link)
		writer->has_unsaved = false;
	store_release_space(store_of(file), &file->claim);
	if (!listed)
		return;
	file->unsaved = left;
	if (left == UNSAVED_NOTHING) {
		TAILQ_REMOVE(&inode->tree->changed, file, changed);
		file_release(file);
	}
}

void file_mark_saved(struct open_file *file)
{
	end_changes(file, file_has_refused_pages(file) ? UNSAVED_PAGES : UNSAVED_NOTHING);
}

void file_abandon_changes(struct open_file *file)
{
	file->stale |= file->orphaned && file->unsaved != UNSAVED_NOTHING;
	end_changes(file, UNSAVED_NOTHING);
}

void file_tell_writers(struct open_file *file, enum error why)
{
	struct file_writer *writer;
	LIST_FOREACH(writer, &file->handles, link) {
		if (writer->has_unsaved)
			writer->lost = why;
		writer->has_unsaved = false;
	}
}

bool file_has_untold_writer(const struct open_file *file)
{
	const struct file_writer *writer;
	LIST_FOREACH(writer, &file->handles, link)
		if (writer->has_unsaved)
			return true;
	return file->writer_left;
}

enum error file_unreported_loss(const struct open_file *file)
{
	const struct file_writer *writer;
	LIST_FOREACH(writer, &file->handles, link)
		if (writer->lost != OK)
			return writer->lost;
	return OK;
}

bool file_replaces_value(const struct inode *inode)
{
	return inode->open != NULL && inode->open->unsaved == UNSAVED_BYTES;
}

static enum error copy_tail(struct content *from, uint64_t start, struct content *to)
{
	struct buffer tail = {0};
	size_t got = 0;
	const size_t size = (size_t)(content_size(from) - start);
	void *space = buffer_extend(&tail, size);
	enum error error =
		space != NULL ? content_read(from, start, space, size, &got) : ERR_NO_MEMORY;
	if (error == OK && got > 0)
		error = content_write(to, content_size(to), bytes_of(space, got));
	buffer_free(&tail);
	return error;
}

enum error file_reload(struct open_file *file, const struct value *value)
{
	struct content *content;
	TRY(content_open(mvcc_store(file->inode->tree->fs->mvcc), value, &content));
	enum error error = OK;
	if (file->unsaved == UNSAVED_APPENDS)
		error = copy_tail(file->content, file->saved_size, content);
	if (error != OK) {
		content_close(content);
		return error;
	}
	/* A change made on this machine has collected the mapped pages first. */
	if (file->inode->tree->upstream != NULL && file->mappers > 0 && file->previous == NULL &&
	    file->unsaved == UNSAVED_NOTHING)
		file->previous = file->content;
	else
		content_close(file->content);
	file->content = content;
	file->saved_size = value->size;
	file->shared_blob = 0;
	return OK;
}

void file_return_to_previous(struct open_file *file)
{
	if (file->previous == NULL)
		return;
	content_close(file->content);
	file->content = file->previous;
	file->previous = NULL;
	file_mark_changed(file, UNSAVED_BYTES, file->author);
	fs_invalidate_node(file->inode->tree->fs, &file->inode->node);
}

void file_forget_previous(struct open_file *file)
{
	content_close(file->previous);
	file->previous = NULL;
}
