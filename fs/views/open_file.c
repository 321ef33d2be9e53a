/*
 * Virtual files, made to read the same through every program.
 *
 * 1. Each lookup makes a new node, so each opener has an inode, a size and a page cache of its
 *    own, and one slow write to @ctl does not hold the inode's lock against another.
 * 2. stat(2) gets the exact size, which tail and wc trust. A lookup gets an overestimate for
 *    free: sendfile(2) looks at nothing else, and would find a file of size 0 empty.
 * 3. read(2) bypasses the page cache, and sendfile, splice and mmap do not. They are served when
 *    the kernel knows the size. Otherwise they get EINVAL, on which programs fall back to read.
 * 4. The files can seek, since head and the shell's `read` give back what they did not use.
 * 5. A write moves the offset, so what is read after one starts wherever the offset then stands.
 */
#include "fs/views/open_file.h"

#include <poll.h>
#include <stdlib.h>

#include "fs/limits.h"
#include "fs/text/words.h"
#include "fs/views/shared.h"
#include "store/base/clock.h"

#define SIZE_OVERESTIMATE (UINT64_C(1) << 40)
#define SIZE_OF_ENDLESS 4096
#define SEEK_BACK_MAX (1 << 20) /* further back, the stream starts again */
#define REPLIES_MAX (1 << 20)
#define SHELL_READ_SIZE 4096

struct virtual_file {
	struct virtual_node base;
	struct timespec time;
	uint64_t origin;       /* the offset of the first byte */
	bool origin_unsure;    /* nothing was read since the last write */
	struct buffer request; /* of a stream */
	struct buffer text;
	enum {
		TEXT_NONE,
		TEXT_RENDERED,
		TEXT_REPLIES
	} holds;
	bool text_read;	 /* in part */
	bool text_ended; /* and up to its end */
	uint64_t size;	 /* of a stream, if `measured` */
	bool measured;
	bool kernel_knows_size;
};

struct virtual_handle {
	struct handle handle;
	struct open_file open;
	struct reader *reader;
	struct fuse_pollhandle *waiter;
	bool writing; /* in the writer, which may have given up the lock */
	max_align_t state[];
};

static struct virtual_file *file_of(struct node *node)
{
	return CONTAINER_OF(node, struct virtual_file, base.node);
}

static struct virtual_handle *handle_of(struct handle *handle)
{
	return CONTAINER_OF(handle, struct virtual_handle, handle);
}

/* When the disk has failed, reads go on, from what it is known to hold. */
static void make_revision_durable(struct virtual_file *file)
{
	struct fs *fs = file->base.node.fs;
	if (fs_make_durable(fs, file->base.revision) != OK)
		file->base.revision = mvcc_durable_revision(fs->mvcc);
}

static void forget_contents(struct virtual_file *file)
{
	file->base.revision = mvcc_revision(file->base.node.fs->mvcc);
	buffer_clear(&file->text);
	file->holds = TEXT_NONE;
	file->text_read = false;
	file->text_ended = false;
	file->measured = false;
	file->kernel_knows_size = false;
}

static enum error render(struct virtual_file *file)
{
	if (file->holds != TEXT_NONE)
		return buffer_status(&file->text);
	struct buffer text = {0};
	make_revision_durable(file);
	enum error error = file->base.kind->render(&file->base, &text);
	if (error == OK)
		error = buffer_status(&text);
	if (error != OK || file->holds != TEXT_NONE) {
		buffer_free(&text);
		return error;
	}
	buffer_free(&file->text);
	file->text = text;
	file->holds = TEXT_RENDERED;
	return OK;
}

static enum error open_stream(struct virtual_file *file, struct bytes request,
			      struct stream **stream)
{
	/* A write may replace the request while this blocks. */
	struct buffer copy = {0};
	enum error error = buffer_set(&copy, request);
	if (error == OK) {
		make_revision_durable(file);
		error = file->base.kind->open_stream(&file->base, buffer_bytes(&copy), stream);
	}
	buffer_free(&copy);
	return error;
}

static enum error find_size(struct virtual_file *file, uint64_t *size)
{
	if (file->base.kind->render != NULL) {
		TRY(render(file));
		*size = file->text.size;
		return OK;
	}
	if (!file->measured) {
		struct stream *stream;
		TRY(open_stream(file, buffer_bytes(&file->request), &stream));
		/* The reader is to meet a failure where it lies, so the size reaches past that. */
		if (stream_measure(file->base.node.fs, stream, size) != OK)
			++*size;
		file->size = *size;
		file->measured = true;
	}
	*size = file->size;
	return OK;
}

static bool is_writable(const struct virtual_node *file)
{
	const struct virtual_kind *kind = file->kind;
	const bool stores = kind->touch != NULL || (kind->writer != NULL && kind->writer->stores);
	if (file->node.fs->frozen || (stores && file->node.fs->config.read_only))
		return false;
	return kind->writer != NULL || kind->takes_request || kind->touch != NULL;
}

static enum error file_describe(struct node *node, enum detail detail,
				struct description *description)
{
	struct virtual_file *file = file_of(node);
	const struct virtual_kind *kind = file->base.kind;
	uint64_t size = SIZE_OVERESTIMATE;
	if (kind->endless && node->fs->frozen) {
		size = 0;
	} else if (kind->endless) {
		size = detail == DETAIL_EXACT ? SIZE_OF_ENDLESS : SIZE_OVERESTIMATE;
	} else if (detail == DETAIL_EXACT || node->fs->frozen) {
		TRY(find_size(file, &size));
		file->kernel_knows_size = true;
	}
	struct stat *stat = &description->stat;
	virtual_stat(&file->base, S_IFREG | (is_writable(&file->base) ? 0600 : 0400), stat);
	stat->st_size = (off_t)(file->origin + size);
	/* With fewer blocks, cp would look for holes. */
	stat->st_blocks = (stat->st_size + 511) / 512;
	stat->st_atim = stat->st_mtim = stat->st_ctim = file->time;
	description->read_only = !is_writable(&file->base);
	description->keep_entry = false;
	description->keep_attributes = false;
	return OK;
}

static enum error file_update(struct node *node, const struct caller *caller,
			      const struct stat *stat, int fields)
{
	struct virtual_file *file = file_of(node);
	const struct virtual_kind *kind = file->base.kind;
	if (!views_admit(node->fs, caller->uid))
		return ERR_DENIED;
	if (!is_writable(&file->base))
		return ERR_READ_ONLY;
	if ((fields & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) != 0)
		return ERR_NOT_PERMITTED;
	if ((fields & FUSE_SET_ATTR_SIZE) != 0) {
		if (kind->writer == NULL || kind->writer->resize == NULL)
			return OK;
		TRY(kind->writer->resize(&file->base, (uint64_t)stat->st_size));
	} else if (kind->touch != NULL) {
		TRY(kind->touch(&file->base));
	} else {
		return OK;
	}
	forget_contents(file);
	return OK;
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
	struct virtual_file *file = file_of(&self->open.file->node);
	const bool endless = file->base.kind->endless;
	struct reader_config config = {.behind = endless ? 0 : SEEK_BACK_MAX,
				       .reply = reply_to_read};
	struct reader *reader;
	TRY(open_stream(file, request, &config.stream));
	TRY(reader_open(file->base.node.fs, &config, &reader));
	if (self->reader != NULL)
		reader_retire(self->reader);
	self->reader = reader;
	return OK;
}

/* A close or a read that meets a write in progress leaves the rest to a later one. */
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
	/* As in /proc, whoever rewinds after the end sees the present. */
	if (read->offset == 0 && file->text_ended && read->manner != READ_FULL)
		forget_contents(file);
	const enum error error = render(file);
	struct bytes data = {0};
	if (error == OK && read->offset < file->text.size)
		data = bytes_after(buffer_bytes(&file->text), read->offset);
	file->text_read = true;
	if (data.size >= read->size)
		data.size = read->size;
	else if (read->manner != READ_FULL)
		file->text_ended = true;
	reply_to_read(read->request, error, data);
}

static void read_stream(struct virtual_handle *self, struct read *read)
{
	struct virtual_file *file = file_of(&self->open.file->node);
	const bool endless = file->base.kind->endless;
	if (self->reader == NULL || (!endless && !reader_reaches(self->reader, read->offset))) {
		const enum error error = start_reading(self, buffer_bytes(&file->request));
		if (error != OK) {
			reply_to_read(read->request, error, BYTES(""));
			return;
		}
	}
	/* A shell would seek back over the other lines, and poll cannot see that it has. */
	if (endless && read->size <= SHELL_READ_SIZE)
		read->manner = READ_LINE;
	reader_read(self->reader, read);
}

static void handle_read(struct handle *handle, fuse_req_t request, size_t size, off_t offset,
			const struct fuse_file_info *info)
{
	struct virtual_file *file = file_of(handle->node);
	const bool frozen = handle->node->fs->frozen;
	const bool cached = frozen || info->lock_owner == 0;
	/* The sentence of a failure is among the replies. */
	(void)handle_flush(handle);
	if (cached && !frozen && (!file->kernel_knows_size || file->origin != 0)) {
		reply_to_read(request, ERR_INVALID, BYTES(""));
		return;
	}
	if ((uint64_t)offset < file->origin) {
		if (!file->origin_unsure && !file->base.kind->endless)
			forget_contents(file);
		file->origin = file->origin_unsure ? (uint64_t)offset : 0;
	}
	file->origin_unsure = false;

	struct read read = {
		.request = request,
		.offset = (uint64_t)offset - file->origin,
		.size = size,
		.manner = cached ? READ_FULL : READ_SOME,
		.nonblocking = (info->flags & O_NONBLOCK) != 0,
	};
	if (file->base.kind->render != NULL)
		read_text(file, &read);
	else
		read_stream(handle_of(handle), &read);
}

static enum error take_request(struct virtual_handle *self, struct bytes data)
{
	struct virtual_file *file = file_of(&self->open.file->node);
	const struct bytes request = text_trim(data);
	if (request.size > CTL_LINE_MAX)
		return fail(ERR_TOO_LONG, "a line may have %d bytes at most", CTL_LINE_MAX);
	if (bytes_find(request, '\n') < request.size)
		return fail(ERR_INVALID, "%s takes one line at a time", file->base.kind->name);
	if (!file->base.kind->endless)
		forget_contents(file);
	TRY(start_reading(self, request));
	TRY(buffer_set(&file->request, request));
	if (self->waiter != NULL)
		(void)reader_poll(self->reader, &self->waiter);
	return OK;
}

static enum error handle_write(struct handle *handle, const struct caller *caller,
			       struct bytes data, off_t offset, const struct fuse_file_info *info)
{
	struct virtual_handle *self = handle_of(handle);
	struct virtual_file *file = file_of(handle->node);
	const struct virtual_kind *kind = file->base.kind;
	enum error error;
	if (kind->takes_request) {
		TRY(views_note_error(handle->node->fs, take_request(self, data)));
		error = OK;
	} else if (kind->writer == NULL) {
		return ERR_READ_ONLY;
	} else if (self->writing) {
		return ERR_BUSY;
	} else {
		self->open.caller = *caller;
		self->open.flags = (self->open.flags & ~O_APPEND) | (info->flags & O_APPEND);
		self->writing = true;
		error = kind->writer->write(&self->open, data, (uint64_t)offset);
		self->writing = false;
		if (kind->writer->positional)
			return error;
	}
	file->origin = (uint64_t)offset + (error == OK ? data.size : 0);
	file->origin_unsure = true;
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
	if (handle->wants_flush)
		error = self->open.file->kind->writer->release(&self->open);
	reader_close(self->reader, OK);
	if (self->waiter != NULL)
		fuse_pollhandle_destroy(self->waiter);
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

static enum error file_open(struct node *node, const struct caller *caller, int flags,
			    struct handle **handle)
{
	struct virtual_file *file = file_of(node);
	const struct virtual_kind *kind = file->base.kind;
	const bool for_writing = (flags & O_ACCMODE) != O_RDONLY;
	if (!views_admit(node->fs, caller->uid))
		return ERR_DENIED;
	if (for_writing && !is_writable(&file->base))
		return ERR_READ_ONLY;

	const size_t state_size = kind->writer != NULL ? kind->writer->state_size : 0;
	struct virtual_handle *self = calloc(1, sizeof *self + state_size);
	if (self == NULL)
		return ERR_NO_MEMORY;
	self->handle.ops = &handle_ops;
	self->handle.direct_io = true;
	self->handle.wants_flush = for_writing && kind->writer != NULL;
	self->open = (struct open_file){&file->base, *caller, flags, self->state};

	enum error error = OK;
	if (kind->endless) {
		file->base.revision = mvcc_revision(node->fs->mvcc);
		error = start_reading(self, buffer_bytes(&file->request));
	}
	if (error != OK) {
		free(self);
		return error;
	}
	*handle = &self->handle;
	return OK;
}

static void file_destroy(struct node *node)
{
	struct virtual_file *file = file_of(node);
	buffer_free(&file->request);
	buffer_free(&file->text);
	free(file);
}

static const struct node_ops file_ops = {
	.destroy = file_destroy,
	.describe = file_describe,
	.update = file_update,
	.open = file_open,
};

enum error virtual_file_create(struct fs *fs, const struct virtual_kind *kind,
			       struct bytes argument, struct node **node)
{
	struct virtual_node *made =
		virtual_create(fs, kind, argument, &file_ops, sizeof(struct virtual_file));
	if (made == NULL)
		return ERR_NO_MEMORY;
	made->revision = mvcc_revision(fs->mvcc);
	file_of(&made->node)->time = clock_now(CLOCK_REALTIME);
	*node = &made->node;
	return OK;
}

void open_file_reply(struct open_file *open, struct bytes reply)
{
	struct virtual_file *file = file_of(&open->file->node);
	if ((open->flags & O_ACCMODE) == O_WRONLY)
		return;
	if (file->holds != TEXT_REPLIES || file->text_read || file->text.size > REPLIES_MAX)
		forget_contents(file);
	buffer_append(&file->text, reply);
	file->holds = TEXT_REPLIES;
	file->kernel_knows_size = false;
}

void open_file_refresh(struct open_file *open)
{
	forget_contents(file_of(&open->file->node));
}
