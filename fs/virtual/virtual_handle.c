/*
 * Reading and writing an open virtual file.
 *
 * 1. read(2) bypasses the page cache, but sendfile, splice and mmap go through it. Those work only
 *    if the kernel knows the exact size. Otherwise they get EINVAL, and programs fall back to read.
 * 2. The files can seek, since head and the shell's `read` seek back over what they did not use. A
 *    read is short only at the end, which tail relies on.
 * 3. A write moves the descriptor's offset, so the reply to it starts at that new offset.
 */
#include "fs/virtual/virtual_handle.h"

#include <poll.h>
#include <stdlib.h>

#include "fs/runtime/last_error.h"
#include "fs/text/limits.h"
#include "fs/text/words.h"
#include "fs/virtual/stream_reader.h"
#include "fs/virtual/virtual_file.h"

#define SEEK_BACK_MAX (1 << 20) /* further back, the stream starts again */
#define REPLIES_MAX (1 << 20)
#define SHELL_READ_SIZE 4096

struct virtual_handle {
	struct handle handle;
	struct opening open;
	struct stream_reader *reader;
	struct fuse_pollhandle *waiter;
	bool writing; /* in the writer, which may have released the lock */
	max_align_t state[];
};

static struct virtual_handle *handle_of(struct handle *handle)
{
	return CONTAINER_OF(handle, struct virtual_handle, handle);
}

static struct virtual_file *contents_of(struct virtual_handle *self)
{
	return file_of(&self->open.file->node);
}

static void reply_to_read(fuse_req_t request, enum error error, struct bytes data)
{
	if (error != OK)
		fuse_reply_err(request, errno_of(error));
	else
		fuse_reply_buf(request, (const char *)data.data, data.size);
}

static enum error start_reading(struct virtual_handle *self, struct bytes request)
{
	struct virtual_file *file = contents_of(self);
	const bool endless = file->base.kind->endless;
	struct reader_config config = {.behind = endless ? 0 : SEEK_BACK_MAX,
				       .reply = reply_to_read};
	struct stream_reader *reader;
	TRY(virtual_file_stream(file, request, &config.stream));
	TRY(reader_open(file->base.node.fs, &config, &reader));
	if (self->reader != NULL)
		reader_retire(self->reader);
	self->reader = reader;
	return OK;
}

/* If a write is in progress, the flush is left to a later close or read. */
static enum error handle_flush(struct handle *handle)
{
	struct virtual_handle *self = handle_of(handle);
	if (!handle->wants_flush || self->writing)
		return OK;
	self->writing = true;
	const enum error error = self->open.file->kind->writer->flush(&self->open);
	self->writing = false;
	return error;
}

static void read_text(struct virtual_file *file, const struct read *read)
{
	/* As in /proc, a program that reads to the end and rewinds gets fresh contents. */
	if (read->offset == 0 && file->text_ended && read->manner != READ_PAGES)
		virtual_file_forget(file);
	const enum error error = virtual_file_render(file);
	struct bytes data = {0};
	if (error == OK && read->offset < file->text.size)
		data = bytes_after(buffer_bytes(&file->text), read->offset);
	file->text_read = true;
	if (data.size >= read->size)
		data.size = read->size;
	else if (read->manner != READ_PAGES)
		file->text_ended = true;
	reply_to_read(read->request, error, data);
}

static void read_stream(struct virtual_handle *self, struct read *read)
{
	struct virtual_file *file = contents_of(self);
	const bool endless = file->base.kind->endless;
	if (self->reader == NULL || (!endless && !reader_reaches(self->reader, read->offset))) {
		const enum error error = start_reading(self, buffer_bytes(&file->request));
		if (error != OK) {
			reply_to_read(read->request, error, BYTES(""));
			return;
		}
	}
	/*
	 * Give a shell one line at a time. It would seek back over any others, and poll could not
	 * tell that they are still unread.
	 */
	if (endless)
		read->manner = read->size <= SHELL_READ_SIZE ? READ_LINE : READ_SOME;
	reader_read(self->reader, read);
}

static void handle_read(struct handle *handle, fuse_req_t request, size_t size, off_t offset,
			const struct fuse_file_info *info)
{
	struct virtual_file *file = contents_of(handle_of(handle));
	const bool immutable = handle->node->fs->immutable;
	const bool cached = immutable || info->lock_owner == 0;
	/* If the flush fails, its error message is among the replies that this read returns. */
	(void)handle_flush(handle);
	if (cached && !immutable && (!file->kernel_knows_size || file->origin != 0)) {
		reply_to_read(request, ERR_INVALID, BYTES(""));
		return;
	}
	if ((uint64_t)offset < file->origin) {
		if (!file->origin_unsure && !file->base.kind->endless)
			virtual_file_forget(file);
		file->origin = file->origin_unsure ? (uint64_t)offset : 0;
	}
	file->origin_unsure = false;

	struct read read = {
		.request = request,
		.offset = (uint64_t)offset - file->origin,
		.size = size,
		.manner = cached ? READ_PAGES : READ_FULL,
		.nonblocking = (info->flags & O_NONBLOCK) != 0,
	};
	if (file->base.kind->render != NULL)
		read_text(file, &read);
	else
		read_stream(handle_of(handle), &read);
}

static enum error take_request(struct virtual_handle *self, struct bytes data)
{
	struct virtual_file *file = contents_of(self);
	const struct bytes request = text_trim(data);
	if (request.size > CTL_LINE_MAX)
		return fail(ERR_TOO_LONG, "a line may have %d bytes at most", CTL_LINE_MAX);
	if (text_is_utf16(data))
		return fail(ERR_INVALID, "the input looks like UTF-16; convert it to UTF-8");
	if (bytes_find(request, '\n') < request.size)
		return fail(ERR_INVALID, "%s takes one line at a time", file->base.kind->name);
	if (!file->base.kind->endless)
		virtual_file_forget(file);
	TRY(start_reading(self, request));
	TRY(buffer_set(&file->request, request));
	if (self->waiter != NULL)
		(void)reader_poll(self->reader, &self->waiter);
	return OK;
}

/* A caller's action lasts only as long as its request. */
static struct caller lasting(const struct caller *caller)
{
	return (struct caller){caller->uid, caller->gid, caller->thread, NULL};
}

static enum error handle_write(struct handle *handle, const struct caller *caller,
			       struct bytes data, off_t offset, const struct fuse_file_info *info)
{
	struct virtual_handle *self = handle_of(handle);
	struct virtual_file *file = contents_of(self);
	const struct virtual_kind *kind = file->base.kind;
	enum error error;
	if (kind->takes_request) {
		TRY(last_error_record(handle->node->fs, take_request(self, data)));
		error = OK;
	} else if (kind->writer == NULL) {
		return ERR_READ_ONLY;
	} else if (self->writing) {
		return ERR_BUSY;
	} else {
		self->open.caller = lasting(caller);
		self->open.flags = (self->open.flags & ~O_APPEND) | (info->flags & O_APPEND);
		self->writing = true;
		error = kind->writer->write(&self->open, data, (uint64_t)offset);
		self->writing = false;
		if (kind->writer->positional)
			return error;
	}
	if ((self->open.flags & O_ACCMODE) == O_RDWR)
		virtual_file_move(file, (uint64_t)offset + (error == OK ? data.size : 0));
	return error;
}

static unsigned handle_poll(struct handle *handle, struct fuse_pollhandle *waiter)
{
	struct virtual_handle *self = handle_of(handle);
	if (waiter != NULL) {
		if (self->waiter != NULL)
			fuse_pollhandle_destroy(self->waiter);
		self->waiter = waiter;
	}
	const bool readable = !self->open.file->kind->endless || self->reader == NULL ||
			      reader_poll(self->reader, &self->waiter);
	return POLLOUT | POLLWRNORM | (readable ? POLLIN | POLLRDNORM : 0);
}

static enum error handle_release(struct handle *handle)
{
	struct virtual_handle *self = handle_of(handle);
	enum error error = OK;
	if (contents_of(self)->writer == &self->open)
		contents_of(self)->writer = NULL;
	if (handle->wants_flush)
		error = self->open.file->kind->writer->release(&self->open);
	reader_close(self->reader, OK);
	if (self->waiter != NULL)
		fuse_pollhandle_destroy(self->waiter);
	node_release(&self->open.file->node);
	free(self);
	return error;
}

static const struct handle_ops handle_ops = {
	.release = handle_release,
	.read = handle_read,
	.write = handle_write,
	.flush = handle_flush,
	.sync = handle_flush,
	.poll = handle_poll,
};

enum error virtual_handle_open(struct node *node, const struct caller *caller, int flags,
			       struct handle **handle)
{
	struct virtual_file *file = file_of(node);
	const struct virtual_kind *kind = file->base.kind;
	const bool for_writing = (flags & O_ACCMODE) != O_RDONLY;
	if (!fs_is_owner_or_root(node->fs, caller->uid))
		return ERR_DENIED;
	if (for_writing && !virtual_file_is_writable(file))
		return ERR_READ_ONLY;

	const size_t state_size = kind->writer != NULL ? kind->writer->state_size : 0;
	struct virtual_handle *self = calloc(1, sizeof *self + state_size);
	if (self == NULL)
		return ERR_NO_MEMORY;
	self->handle.ops = &handle_ops;
	self->handle.direct_io = true;
	self->handle.wants_flush = for_writing && kind->writer != NULL;

	struct node *own = NULL;
	enum error error = OK;
	if (kind->endless)
		error = virtual_file_create(node->fs, kind, file->base.argument, &own);
	else
		own = node_hold(node);
	if (error == OK)
		self->open =
			(struct opening){&file_of(own)->base, lasting(caller), flags, self->state};
	if (error == OK && kind->endless)
		error = start_reading(self, BYTES(""));
	if (error != OK) {
		node_release(own);
		free(self);
		return error;
	}
	if (self->handle.wants_flush)
		file->writer = &self->open;
	*handle = &self->handle;
	return OK;
}

void virtual_handle_reply(struct opening *open, struct bytes reply)
{
	struct virtual_file *file = file_of(&open->file->node);
	if ((open->flags & O_ACCMODE) == O_WRONLY)
		return;
	if (file->holds != TEXT_REPLIES || file->text_read || file->text.size > REPLIES_MAX)
		virtual_file_forget(file);
	buffer_append(&file->text, reply);
	file->holds = TEXT_REPLIES;
	file->kernel_knows_size = false;
}

void virtual_handle_refresh(struct opening *open)
{
	virtual_file_forget(file_of(&open->file->node));
}
