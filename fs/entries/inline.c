/*
 * @inline: values with no history and no revision. An append is one step. Any other write goes
 * to a draft, which replaces the value at the close, so a reader sees the old value or the new.
 */
#include "fs/entries/table.h"
#include "fs/entries/unversioned_files.h"
#include "fs/text/limits.h"

struct write_set {
	struct buffer value;
	bool begun;
	bool unsaved;
	bool written; /* or tried to be */
	bool refused; /* so the draft lacks a part, and is never saved */
};

static enum error grow(struct buffer *value, uint64_t size)
{
	if (size > INLINE_SIZE_MAX)
		return ERR_FILE_TOO_BIG;
	if (size > value->size) {
		const size_t added = size - value->size;
		uint8_t *gap = buffer_extend(value, added);
		if (gap == NULL)
			return ERR_NO_MEMORY;
		memset(gap, 0, added);
	}
	return OK;
}

static enum error overwrite(struct buffer *value, uint64_t offset, struct bytes data)
{
	TRY(grow(value, offset + data.size));
	if (data.size > 0)
		memcpy(value->data + offset, data.data, data.size);
	return OK;
}

static enum error append(struct opening *open, struct bytes data)
{
	struct buffer value = {0};
	enum error error = notes_read(open->file, &value);
	if (error == OK)
		error = overwrite(&value, value.size, data);
	if (error == OK)
		error = notes_write(open->file, buffer_bytes(&value));
	buffer_free(&value);
	open_file_refresh(open);
	return error;
}

static bool appends(const struct opening *open)
{
	return (open->flags & (O_APPEND | O_TRUNC)) == O_APPEND;
}

static enum error write_draft(struct opening *open, struct bytes data, uint64_t offset)
{
	struct write_set *draft = open->state;
	if (!draft->begun && (open->flags & O_TRUNC) == 0)
		TRY(notes_read(open->file, &draft->value));
	draft->begun = true;
	TRY(overwrite(&draft->value,
		      (open->flags & O_APPEND) != 0 && data.size > 0 ? draft->value.size : offset,
		      data));
	TRY(store_admit(mvcc_store(open->file->node.fs->mvcc), draft->value.size));
	draft->unsaved = true;
	return OK;
}

static enum error inline_write(struct opening *open, struct bytes data, uint64_t offset)
{
	struct write_set *draft = open->state;
	draft->written = true;
	if (appends(open))
		return append(open, data);
	const enum error error = draft->refused ? ERR_IO : write_draft(open, data, offset);
	draft->refused = error != OK;
	return error;
}

static enum error inline_flush(struct opening *open)
{
	struct write_set *draft = open->state;
	if (!draft->unsaved || draft->refused)
		return OK;
	draft->unsaved = false;
	const enum error error = notes_write(open->file, buffer_bytes(&draft->value));
	open_file_refresh(open);
	return error;
}

/* A shell closes a duplicate before it writes, so only now is it known that nothing will come. */
static enum error inline_release(struct opening *open)
{
	struct write_set *draft = open->state;
	enum error error;
	if (draft->written)
		error = inline_flush(open);
	else if ((open->flags & O_TRUNC) != 0)
		error = notes_write(open->file, BYTES(""));
	else
		error = notes_ensure(open->file);
	buffer_free(&draft->value);
	return error;
}

static enum error inline_resize(struct virtual_node *file, struct opening *open, uint64_t size)
{
	if (open != NULL && !appends(open)) {
		struct write_set *draft = open->state;
		TRY(inline_write(open, BYTES(""), size));
		draft->value.size = size;
		return OK;
	}
	struct buffer value = {0};
	enum error error = notes_read(file, &value);
	if (error == OK)
		error = grow(&value, size);
	if (error == OK)
		error = notes_write(file, bytes_of(value.data, size));
	buffer_free(&value);
	return error;
}

static const struct writer inline_writer = {
	.state_size = sizeof(struct write_set),
	.stores = true,
	.positional = true,
	.write = inline_write,
	.flush = inline_flush,
	.release = inline_release,
	.resize = inline_resize,
};

static const struct virtual_kind inline_file;
static const struct note_directory notes = {.kind = UNVERSIONED_INLINE, .file = &inline_file};

static const struct virtual_kind inline_file = {
	.name = "@inline/NAME",
	.detail = &notes,
	.render = notes_read,
	.writer = &inline_writer,
};

const struct virtual_kind entry_inline = {
	.name = "@inline",
	.detail = &notes,
	.lookup = notes_lookup,
	.list = notes_list,
	.make = notes_make,
	.remove = notes_remove,
};
