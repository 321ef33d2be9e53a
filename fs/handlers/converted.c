/* A file's value is read through a handle of its own kind, so every view of history is covered. */
#include "fs/handlers/converted.h"

#include <fcntl.h>
#include <stdlib.h>
#include <syslog.h>

#include "fs/handlers/request.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/last_error.h"
#include "fs/tree/tree.h"
#include "store/base/numbers.h"

/* `ls -l` should not wait as long for a converter as a reader does. */
#define DESCRIBE_TIMEOUT_MS 1000
#define SECTOR_SIZE 512

struct converted_handle {
	struct handle handle;
	struct conversion *conversion; /* held */
};

static bool may_convert(const struct node *node)
{
	return node->fs->config.textconv.command != NULL &&
	       (node->ops == node->fs->root->ops || tree_is_version(node));
}

static enum error read_start(struct content *content, size_t size, struct buffer *value)
{
	buffer_clear(value);
	if (buffer_extend(value, size) == NULL)
		return ERR_NO_MEMORY;
	return content_read(content, 0, value->data, size, &value->size);
}

/* Leaves `value` empty if it is to be shown as it is. */
static enum error read_unless_text(struct handle *stored, struct buffer *value)
{
	struct content *content = stored->ops->content(stored);
	const uint64_t size = content != NULL ? content_size(content) : 0;
	if (size == 0 || size > TEXTCONV_INPUT_MAX)
		return OK;
	TRY(read_start(content, smaller(size, TEXTCONV_SAMPLE_SIZE), value));
	if (textconv_applies(buffer_bytes(value)))
		return value->size < size ? read_start(content, size, value) : OK;
	buffer_clear(value);
	return OK;
}

static enum error read_value(struct node *node, struct buffer *value)
{
	struct handle *stored;
	TRY(node->ops->open(node, &(struct caller){.uid = node->fs->uid}, O_RDONLY, &stored));
	stored->node = node;
	const enum error error = read_unless_text(stored, value);
	const enum error released = stored->ops->release(stored);
	return error != OK ? error : released;
}

static enum error convert(struct fs *fs, struct bytes value, int64_t timeout_ms,
			  struct conversion *conversion)
{
	struct buffer text = {0};
	fs_block_begin(fs);
	const enum error error = textconv_run(&fs->config.textconv, value, timeout_ms, &text);
	fs_block_end(fs);
	conversion->was_tried |= error == ERR_IO;
	if (error == OK)
		return conversion_complete(&fs->handlers->conversions, conversion, &text);
	buffer_free(&text);
	return error;
}

static enum error describe_conversion(struct fs *fs, struct bytes value, enum detail detail,
				      struct description *description)
{
	struct conversion *conversion;
	TRY(conversion_hold(&fs->handlers->conversions, value, &conversion));
	enum error error = OK;
	if (detail == DETAIL_EXACT && !conversion->is_complete && !conversion->was_tried)
		error = convert(fs, value, DESCRIBE_TIMEOUT_MS, conversion);
	description->keep_attributes &= conversion->is_complete;
	if (conversion->is_complete) {
		description->stat.st_size = (off_t)conversion->text.size;
		description->stat.st_blocks =
			(blkcnt_t)(round_up(conversion->text.size, SECTOR_SIZE) / SECTOR_SIZE);
	}
	conversion_release(&fs->handlers->conversions, conversion);
	return error == ERR_IO ? OK : error;
}

enum error converted_describe(struct node *node, enum detail detail,
			      struct description *description)
{
	TRY(node->ops->describe(node, detail, description));
	if (!may_convert(node) || !S_ISREG(description->stat.st_mode))
		return OK;
	struct buffer value = {0};
	/* A value that cannot be read fails the open, as on any mount. */
	const enum error error =
		read_value(node, &value) == OK && value.size > 0
			? describe_conversion(node->fs, buffer_bytes(&value), detail, description)
			: OK;
	buffer_free(&value);
	return error;
}

static enum error release(struct handle *handle)
{
	struct converted_handle *own = CONTAINER_OF(handle, struct converted_handle, handle);
	conversion_release(&handle->node->fs->handlers->conversions, own->conversion);
	free(own);
	return OK;
}

static struct bytes text_of(struct handle *handle)
{
	return buffer_bytes(
		&CONTAINER_OF(handle, struct converted_handle, handle)->conversion->text);
}

static void read_text(struct handle *handle, fuse_req_t request, size_t size, off_t offset,
		      const struct fuse_file_info *info)
{
	(void)info;
	const struct bytes text = text_of(handle);
	const struct bytes rest = bytes_after(text, smaller((uint64_t)offset, text.size));
	(void)fuse_reply_buf(request, (const char *)rest.data, smaller(size, rest.size));
}

static enum error seek(struct handle *handle, off_t offset, bool hole, off_t *found)
{
	const off_t size = (off_t)text_of(handle).size;
	*found = hole ? size : offset;
	return offset >= 0 && offset < size ? OK : ERR_PAST_END;
}

static enum error open_conversion(struct fs *fs, struct bytes value, struct handle **handle)
{
	static const struct handle_ops ops = {.release = release, .read = read_text, .seek = seek};
	struct conversion *conversion;
	TRY(conversion_hold(&fs->handlers->conversions, value, &conversion));
	enum error error =
		conversion->is_complete ? OK : convert(fs, value, TEXTCONV_TIMEOUT_MS, conversion);
	struct converted_handle *own = error == OK ? malloc(sizeof *own) : NULL;
	if (own != NULL) {
		/*
		 * The kernel may have the value's size still, and would cut a cached read
		 * to that.
		 */
		*own = (struct converted_handle){{.ops = &ops, .direct_io = true}, conversion};
		*handle = &own->handle;
		return OK;
	}
	conversion_release(&fs->handlers->conversions, conversion);
	if (error == ERR_IO)
		syslog(LOG_ERR, "%s", error_message(error));
	return error != OK ? last_error_record(fs, error) : ERR_NO_MEMORY;
}

enum error converted_open(struct node *node, const struct caller *caller, int flags,
			  struct handle **handle)
{
	if (!may_convert(node) || (flags & (O_ACCMODE | O_TRUNC)) != O_RDONLY)
		return node->ops->open(node, caller, flags, handle);
	struct buffer value = {0};
	enum error error = read_value(node, &value);
	if (error == OK)
		error = value.size > 0 ? open_conversion(node->fs, buffer_bytes(&value), handle)
				       : node->ops->open(node, caller, flags, handle);
	buffer_free(&value);
	return error;
}
