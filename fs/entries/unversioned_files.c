/* A flat directory with a file for each note of one space. */
#include "fs/entries/unversioned_files.h"

#include <dirent.h>

#include "fs/runtime/syncer.h"
#include "fs/text/limits.h"

static const struct note_directory *notes_of(const struct virtual_node *node)
{
	return node->kind->detail;
}

static enum error find_note(const struct virtual_node *node, struct bytes name)
{
	if (name.size > NAME_SIZE_MAX)
		return ERR_NAME_TOO_LONG;
	struct buffer value = {0};
	const enum error error =
		unversioned_get(node->node.fs->mvcc, notes_of(node)->kind, name, &value);
	buffer_free(&value);
	return error;
}

static enum error put_note(const struct virtual_node *node, struct bytes name, struct bytes value)
{
	struct fs *fs = node->node.fs;
	const struct unversioned note = {
		.kind = notes_of(node)->kind, .name = name, .value = value};
	TRY(store_admit(mvcc_store(fs->mvcc), name.size + value.size));
	TRY(unversioned_write(fs->mvcc, &note));
	return fs_sync(fs);
}

enum error notes_lookup(struct virtual_node *directory, struct bytes name, struct node **found)
{
	TRY(find_note(directory, name));
	return virtual_open(directory->node.fs, notes_of(directory)->file, name, found);
}

static bool list_note(void *context, struct bytes name, struct bytes value)
{
	(void)value;
	listing_add(context, name, DT_REG);
	return true;
}

enum error notes_list(struct virtual_node *directory, struct listing *listing)
{
	return unversioned_each(directory->node.fs->mvcc, notes_of(directory)->kind, list_note,
				listing);
}

enum error notes_make(struct virtual_node *directory, const struct caller *caller,
		      struct bytes name, const struct new_entry *entry, struct node **made)
{
	(void)caller;
	if (!S_ISREG(entry->mode))
		return ERR_NOT_PERMITTED;
	const enum error found = find_note(directory, name);
	if (found != OK && found != ERR_NOT_FOUND)
		return found;
	const bool exclusive = !entry->opening || (entry->open_flags & O_EXCL) != 0;
	if (found == OK && exclusive)
		return ERR_EXISTS;
	if (found != OK && (exclusive || (entry->open_flags & O_ACCMODE) == O_RDONLY))
		TRY(put_note(directory, name, notes_of(directory)->initial));
	else if (found != OK)
		TRY(store_admit(mvcc_store(directory->node.fs->mvcc), name.size));
	return virtual_open(directory->node.fs, notes_of(directory)->file, name, made);
}

enum error notes_remove(struct virtual_node *directory, const struct caller *caller,
			struct bytes name, bool is_directory)
{
	(void)caller;
	const struct unversioned note = {
		.kind = notes_of(directory)->kind, .name = name, .erase = true};
	TRY(is_directory ? ERR_NOT_DIRECTORY : find_note(directory, name));
	TRY(unversioned_write(directory->node.fs->mvcc, &note));
	return fs_sync(directory->node.fs);
}

enum error notes_read(struct virtual_node *file, struct buffer *value)
{
	const struct note_directory *notes = notes_of(file);
	const enum error error =
		unversioned_get(file->node.fs->mvcc, notes->kind, file->argument, value);
	return error == ERR_NOT_FOUND ? buffer_set(value, notes->initial) : error;
}

enum error notes_write(const struct virtual_node *file, struct bytes value)
{
	return put_note(file, file->argument, value);
}

enum error notes_ensure(const struct virtual_node *file)
{
	const enum error error = find_note(file, file->argument);
	return error == ERR_NOT_FOUND ? notes_write(file, notes_of(file)->initial) : error;
}
