/*
 * @inline: values with no history and no revision. An append is atomic. Any other write goes to a
 * buffer, which replaces the value at the close, so a reader sees either the old value or the new.
 */
#include "fs/entries/table.h"
#include "fs/entries/unversioned_files.h"
#include "fs/text/limits.h"

struct buffered_value {
	struct buffer value;
	bool begun;
	bool unsaved;
	bool written; /* a write was attempted */
	bool refused; /* a write failed, so the buffer is incomplete and is never saved */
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
	enum error error = unversioned_file_read(open->file, &value);
	if (error == OK)
		error = overwrite(&value, value.size, data);
	if (error == OK)
		error = unversioned_file_write(open->file, buffer_bytes(&value));
	buffer_free(&value);
	virtual_handle_refresh(open);
	return error;
}

static bool appends(const struct opening *open)
{
	return (open->flags & (O_APPEND | O_TRUNC)) == O_APPEND;
}

static enum error write_buffered(struct opening *open, struct bytes data, uint64_t offset)
{
	struct buffered_value *buffered = open->state;
	if (!buffered->begun && (open->flags & O_TRUNC) == 0)
		TRY(unversioned_file_read(open->file, &buffered->value));
	buffered->begun = true;
	TRY(overwrite(&buffered->value,
		      (open->flags & O_APPEND) != 0 && data.size > 0 ? buffered->value.size
								     : offset,
		      data));
	TRY(store_admit(mvcc_store(open->file->node.fs->mvcc), buffered->value.size));
	buffered->unsaved = true;
	return OK;
}

static enum error inline_write(struct opening *open, struct bytes data, uint64_t offset)
{
	struct buffered_value *buffered = open->state;
	buffered->written = true;
	if (appends(open))
		return append(open, data);
	const enum error error = buffered->refused ? ERR_IO : write_buffered(open, data, offset);
	buffered->refused = error != OK;
	return error;
}

static enum error inline_flush(struct opening *open)
{
	struct buffered_value *buffered = open->state;
	if (!buffered->unsaved || buffered->refused)
		return OK;
	buffered->unsaved = false;
	const enum error error = unversioned_file_write(open->file, buffer_bytes(&buffered->value));
	virtual_handle_refresh(open);
	return error;
}

/* A shell closes a duplicate before it writes, so only now is it known that nothing will come. */
static enum error inline_release(struct opening *open)
{
	struct buffered_value *buffered = open->state;
	enum error error;
	if (buffered->written)
		error = inline_flush(open);
	else if ((open->flags & O_TRUNC) != 0)
		error = unversioned_file_write(open->file, BYTES(""));
	else
		error = unversioned_file_ensure(open->file);
	buffer_free(&buffered->value);
	return error;
}

static enum error inline_resize(struct virtual_node *file, struct opening *open, uint64_t size)
{
	if (open != NULL && !appends(open)) {
		struct buffered_value *buffered = open->state;
		TRY(inline_write(open, BYTES(""), size));
		buffered->value.size = size;
		return OK;
	}
	struct buffer value = {0};
	enum error error = unversioned_file_read(file, &value);
	if (error == OK)
		error = grow(&value, size);
	if (error == OK)
		error = unversioned_file_write(file, bytes_of(value.data, size));
	buffer_free(&value);
	return error;
}

static const struct writer inline_writer = {
	.state_size = sizeof(struct buffered_value),
	.stores = true,
	.positional = true,
	.write = inline_write,
	.flush = inline_flush,
	.release = inline_release,
	.resize = inline_resize,
};

static const struct virtual_kind inline_file;
static const struct unversioned_directory values = {.kind = UNVERSIONED_INLINE,
						    .file = &inline_file};

static const struct virtual_kind inline_file = {
	.name = "@inline/NAME",
	.detail = &values,
	.render = unversioned_file_read,
	.writer = &inline_writer,
};

const struct virtual_kind entry_inline = {
	.name = "@inline",
	.detail = &values,
	.lookup = unversioned_files_lookup,
	.list = unversioned_files_list,
	.make = unversioned_files_make,
	.remove = unversioned_files_remove,
};
