/* A flat directory with a file for each note of one space. */
#include "fs/views/notes.h"

#include <dirent.h>

#include "fs/limits.h"

static enum error find_note(const struct note_directory *notes, struct fs *fs, struct bytes name)
{
	if (name.size > NAME_SIZE_MAX)
		return ERR_NAME_TOO_LONG;
	struct buffer value = {0};
	const enum error error = note_get(fs->mvcc, notes->space, name, &value);
	buffer_free(&value);
	return error;
}

static enum error store_note(struct fs *fs, const struct note *note)
{
	if (!note->erase)
		TRY(store_admit(mvcc_store(fs->mvcc), note->name.size + note->value.size));
	TRY(note_write(fs->mvcc, note));
	return fs_sync(fs);
}

enum error notes_lookup(const struct note_directory *notes, struct fs *fs, struct bytes name,
			struct node **found)
{
	TRY(find_note(notes, fs, name));
	return virtual_open(fs, notes->file, name, found);
}

static bool list_note(void *context, struct bytes name, struct bytes value)
{
	(void)value;
	listing_add(context, name, DT_REG);
	return true;
}

enum error notes_list(const struct note_directory *notes, struct fs *fs, struct listing *listing)
{
	return note_each(fs->mvcc, notes->space, list_note, listing);
}

enum error notes_make(const struct note_directory *notes, struct fs *fs, struct bytes name,
		      const struct new_entry *entry, struct node **made)
{
	if (!S_ISREG(entry->mode))
		return ERR_NOT_PERMITTED;
	const enum error found = find_note(notes, fs, name);
	if (found != OK && found != ERR_NOT_FOUND)
		return found;
	const bool exclusive = !entry->opening || (entry->open_flags & O_EXCL) != 0;
	if (found == OK && exclusive)
		return ERR_EXISTS;
	if (found != OK && (exclusive || (entry->open_flags & O_ACCMODE) == O_RDONLY))
		TRY(store_note(fs, &(struct note){notes->space, name, notes->initial, false}));
	return virtual_open(fs, notes->file, name, made);
}

enum error notes_remove(const struct note_directory *notes, struct fs *fs, struct bytes name)
{
	TRY(find_note(notes, fs, name));
	return store_note(fs, &(struct note){.space = notes->space, .name = name, .erase = true});
}

enum error notes_read(const struct note_directory *notes, const struct virtual_node *file,
		      struct buffer *value)
{
	const enum error error = note_get(file->node.fs->mvcc, notes->space, file->argument, value);
	return error == ERR_NOT_FOUND ? buffer_set(value, notes->initial) : error;
}

enum error notes_write(const struct note_directory *notes, const struct virtual_node *file,
		       struct bytes value)
{
	return store_note(file->node.fs,
			  &(struct note){notes->space, file->argument, value, false});
}

enum error notes_ensure(const struct note_directory *notes, const struct virtual_node *file)
{
	const enum error error = find_note(notes, file->node.fs, file->argument);
	return error == ERR_NOT_FOUND ? notes_write(notes, file, notes->initial) : error;
}
