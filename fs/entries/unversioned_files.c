/* A flat directory with a file for each unversioned value of one kind. */
#include "fs/entries/unversioned_files.h"

#include <dirent.h>

#include "fs/runtime/syncer.h"
#include "fs/text/limits.h"

static const struct unversioned_directory *directory_of(const struct virtual_node *node)
{
	return node->kind->detail;
}

static enum error find_value(const struct virtual_node *node, struct bytes name)
{
	if (name.size > NAME_SIZE_MAX)
		return ERR_NAME_TOO_LONG;
	struct buffer value = {0};
	const enum error error =
		unversioned_get(node->node.fs->mvcc, directory_of(node)->kind, name, &value);
	buffer_free(&value);
	return error;
}

static enum error put_value(const struct virtual_node *node, struct bytes name, struct bytes value)
{
	struct fs *fs = node->node.fs;
	const struct unversioned change = {
		.kind = directory_of(node)->kind, .name = name, .value = value};
	TRY(store_admit(mvcc_store(fs->mvcc), name.size + value.size));
	TRY(unversioned_write(fs->mvcc, &change));
	return fs_sync(fs);
}

enum error unversioned_files_lookup(struct virtual_node *directory, struct bytes name,
				    struct node **found)
{
	TRY(find_value(directory, name));
	return virtual_open(directory->node.fs, directory_of(directory)->file, name, found);
}

static bool list_value(void *context, struct bytes name, struct bytes value)
{
	(void)value;
	listing_add(context, name, DT_REG);
	return true;
}

enum error unversioned_files_list(struct virtual_node *directory, struct listing *listing)
{
	return unversioned_each(directory->node.fs->mvcc, directory_of(directory)->kind, list_value,
				listing);
}

enum error unversioned_files_make(struct virtual_node *directory, const struct caller *caller,
				  struct bytes name, const struct new_entry *entry,
				  struct node **made)
{
	(void)caller;
	if (!S_ISREG(entry->mode))
		return ERR_NOT_PERMITTED;
	const enum error found = find_value(directory, name);
	if (found != OK && found != ERR_NOT_FOUND)
		return found;
	const bool exclusive = !entry->opening || (entry->open_flags & O_EXCL) != 0;
	if (found == OK && exclusive)
		return ERR_EXISTS;
	if (found != OK && (exclusive || (entry->open_flags & O_ACCMODE) == O_RDONLY))
		TRY(put_value(directory, name, directory_of(directory)->initial));
	else if (found != OK)
		TRY(store_admit(mvcc_store(directory->node.fs->mvcc), name.size));
	return virtual_open(directory->node.fs, directory_of(directory)->file, name, made);
}

enum error unversioned_files_remove(struct virtual_node *directory, const struct caller *caller,
				    struct bytes name, bool is_directory)
{
	(void)caller;
	const struct unversioned change = {
		.kind = directory_of(directory)->kind, .name = name, .erase = true};
	TRY(is_directory ? ERR_NOT_DIRECTORY : find_value(directory, name));
	TRY(unversioned_write(directory->node.fs->mvcc, &change));
	return fs_sync(directory->node.fs);
}

enum error unversioned_file_read(struct virtual_node *file, struct buffer *value)
{
	const struct unversioned_directory *values = directory_of(file);
	const enum error error =
		unversioned_get(file->node.fs->mvcc, values->kind, file->argument, value);
	return error == ERR_NOT_FOUND ? buffer_set(value, values->initial) : error;
}

enum error unversioned_file_write(const struct virtual_node *file, struct bytes value)
{
	return put_value(file, file->argument, value);
}

enum error unversioned_file_ensure(const struct virtual_node *file)
{
	const enum error error = find_value(file, file->argument);
	return error == ERR_NOT_FOUND ? unversioned_file_write(file, directory_of(file)->initial)
				      : error;
}
