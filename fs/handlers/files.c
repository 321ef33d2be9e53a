/* Handlers for open files. */
#include <errno.h>
#include <poll.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/handlers/converted.h"
#include "fs/handlers/request.h"
#include "fs/runtime/backlog_gate.h"
#include "fs/runtime/last_error.h"
#include "fs/tree/tree.h"

#define COPY_SIZE_MAX ((size_t)1 << 30) /* the reply has 32 bits for the size */

/*
 * Logs a failed close, since shells ignore what close(2) returns, and the kernel drops the result
 * of a RELEASE.
 */
static enum error report_close(struct fs *fs, enum error error)
{
	if (error == OK)
		return OK;
	syslog(LOG_ERR, "closing a file: %s", error_message(error));
	return last_error_record(fs, error);
}

void handle_adopt(struct handle *handle, struct node *node, struct fuse_file_info *info)
{
	handle->node = node_hold(node);
	LIST_INSERT_HEAD(&node->fs->handlers->open, handle, open);
	info->fh = (uintptr_t)handle;
	info->direct_io = handle->direct_io;
	info->nonseekable = handle->nonseekable;
	info->keep_cache = handle->keep_cache;
	info->noflush = !handle->wants_flush;
}

void handle_close(struct handle *handle)
{
	struct node *node = handle->node;
	LIST_REMOVE(handle, open);
	if (node->reader == handle)
		node->reader = NULL;
	(void)report_close(node->fs, handle->ops->release(handle));
	node_release(node);
}

void handlers_close_all(struct fs *fs)
{
	while (!LIST_EMPTY(&fs->handlers->open))
		handle_close(LIST_FIRST(&fs->handlers->open));
}

static enum error open_node(fuse_req_t request, struct node *node, struct fuse_file_info *info)
{
	const bool writes = (info->flags & (O_ACCMODE | O_TRUNC)) != O_RDONLY;
	const struct caller caller = writes ? changer_of(request) : caller_of(request);
	struct handle *handle;
	if (node->ops->open == NULL)
		return ERR_DENIED;
	if (node->ops != node->fs->root->ops)
		TRY(tree_await_queued_closes(node->fs->root));
	TRY(converted_open(node, &caller, info->flags, &handle));
	handle_adopt(handle, node, info);
	return OK;
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
	/* The kernel then opens and closes every file without asking. */
	if (fs_of(request)->immutable) {
		(void)fuse_reply_err(request, ENOSYS);
		return;
	}
	const enum error error = open_node(request, node_of(request, id), info);
	if (error != OK)
		reply_path_error(request, error);
	else if (fuse_reply_open(request, info) != 0)
		handle_close(handle_of(info));
}

static enum error open_made(fuse_req_t request, struct node *node, struct fuse_file_info *info)
{
	struct fuse_entry_param entry;
	TRY(open_node(request, node, info));
	const enum error error = entry_offer(node, &entry);
	if (error == OK && fuse_reply_create(request, &entry, info) == 0)
		return OK;
	handle_close(handle_of(info));
	if (error == OK)
		entry_forget(node, 1);
	return error;
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		      struct fuse_file_info *info)
{
	const struct new_entry entry = {
		.mode = S_IFREG | (mode & ALLPERMS), .opening = true, .open_flags = info->flags};
	struct node *made;
	enum error error = entry_make(request, parent, name, &entry, &made);
	/*
	 * The kernel had cached the name as missing, and that was out of date. ESTALE makes it look
	 * the name up again, and open what it finds.
	 */
	if (error == ERR_EXISTS && (info->flags & O_EXCL) == 0) {
		(void)fuse_reply_err(request, ESTALE);
		return;
	}
	if (error == OK) {
		error = open_made(request, made, info);
		node_release(made);
	}
	if (error != OK)
		reply_path_error(request, error);
}

/* A read on an immutable mount. A plain file has no state to keep from one read to the next. */
static void read_unopened(fuse_req_t request, struct node *node, size_t size, off_t offset,
			  struct fuse_file_info *info)
{
	if (node->reader == NULL) {
		const enum error error = open_node(request, node, info);
		if (error != OK) {
			reply_path_error(request, error);
			return;
		}
		node->reader = handle_of(info);
	}
	struct handle *handle = node->reader;
	const bool plain = handle->keep_cache && !handle->direct_io;
	if (plain)
		node->reader = NULL;
	handle->ops->read(handle, request, size, offset, info);
	if (plain)
		handle_close(handle);
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
		    struct fuse_file_info *info)
{
	struct handle *handle = handle_of(info);
	if (handle == NULL)
		read_unopened(request, node_of(request, id), size, offset, info);
	else if (handle->ops->read == NULL)
		reply_error(request, ERR_INVALID);
	else
		handle->ops->read(handle, request, size, offset, info);
}

static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
		     struct fuse_file_info *info)
{
	(void)id;
	struct handle *handle = handle_of(info);
	struct caller caller = caller_of(request);
	if (!info->writepage)
		authors_identify(fs_of(request), &caller, true);
	enum error error = ERR_READ_ONLY;
	if (handle != NULL && handle->ops->write != NULL)
		error = handle->ops->write(handle, &caller, bytes_of(data, size), offset, info);
	if (error != OK)
		reply_error(request, error);
	else
		(void)fuse_reply_write(request, size);
}

static void on_flush(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
	(void)id;
	struct handle *handle = handle_of(info);
	if (handle == NULL)
		(void)fuse_reply_err(request, ENOSYS);
	else if (!handle->wants_flush || handle->ops->flush == NULL)
		reply_error(request, OK);
	else if (fs_of(request)->config.sync)
		reply_when_durable(request,
				   report_close(fs_of(request), handle->ops->flush(handle)));
	else
		reply_error(request, report_close(fs_of(request), handle->ops->flush(handle)));
}

static void on_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *info)
{
	(void)id, (void)data_only;
	struct handle *handle = handle_of(info);
	const bool has_sync = handle != NULL && handle->ops->sync != NULL;
	reply_when_durable(request, has_sync ? handle->ops->sync(handle) : OK);
}

static void on_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
	(void)id;
	if (handle_of(info) != NULL)
		handle_close(handle_of(info));
	reply_error(request, OK);
}

static void on_poll(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info,
		    struct fuse_pollhandle *waiter)
{
	(void)id;
	struct handle *handle = handle_of(info);
	unsigned events = POLLIN | POLLOUT | POLLRDNORM | POLLWRNORM;
	if (handle != NULL && handle->ops->poll != NULL)
		events = handle->ops->poll(handle, waiter);
	else if (waiter != NULL)
		fuse_pollhandle_destroy(waiter);
	(void)fuse_reply_poll(request, events);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t size,
			 struct fuse_file_info *info)
{
	(void)id;
	struct handle *handle = handle_of(info);
	const bool supported = handle != NULL && handle->ops->allocate != NULL;
	const struct caller caller = changer_of(request);
	reply_error(request, supported ? handle->ops->allocate(handle, &caller, mode, offset, size)
				       : ERR_UNSUPPORTED);
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
		     struct fuse_file_info *info)
{
	const bool unopened = handle_of(info) == NULL;
	enum error error = unopened ? open_node(request, node_of(request, id), info) : OK;
	struct handle *handle = handle_of(info);
	off_t found = 0;
	if (error == OK) {
		error = handle->ops->seek != NULL
				? handle->ops->seek(handle, offset, whence == SEEK_HOLE, &found)
				: ERR_INVALID;
		if (unopened)
			handle_close(handle);
	}
	if (error != OK)
		reply_error(request, error);
	else
		(void)fuse_reply_lseek(request, found);
}

/* After EOPNOTSUPP the kernel copies the range itself, with reads and writes. */
static void on_copy_file_range(fuse_req_t request, fuse_ino_t source_id, off_t source_offset,
			       struct fuse_file_info *source_info, fuse_ino_t id, off_t offset,
			       struct fuse_file_info *info, size_t size, int flags)
{
	(void)source_id, (void)id;
	struct handle *source = handle_of(source_info);
	struct handle *handle = handle_of(info);
	struct caller caller = caller_of(request);
	authors_identify(fs_of(request), &caller, true);
	const bool supported = source != NULL && source->ops->content != NULL && handle != NULL &&
			       handle->ops->share != NULL && source_offset == offset && flags == 0;
	enum error error = supported ? fs_await_backlog(fs_of(request)) : ERR_UNSUPPORTED;
	size = size < COPY_SIZE_MAX ? size : COPY_SIZE_MAX;
	if (error == OK)
		error = handle->ops->share(handle, &caller, source, (uint64_t)offset, &size);
	if (error != OK)
		reply_error(request, error);
	else
		(void)fuse_reply_write(request, size);
}

void add_file_handlers(struct fuse_lowlevel_ops *table)
{
	table->open = on_open;
	table->create = on_create;
	table->read = on_read;
	table->write = on_write;
	table->flush = on_flush;
	table->fsync = on_fsync;
	table->fsyncdir = on_fsync;
	table->release = on_release;
	table->releasedir = on_release;
	table->poll = on_poll;
	table->fallocate = on_fallocate;
	table->lseek = on_lseek;
	table->copy_file_range = on_copy_file_range;
}
