/* The table of handlers, the INIT negotiation, STATFS, and the replies that all handlers share. */
#include <errno.h>
#include <stdlib.h>
#include <sys/statvfs.h>

#include "fs/handlers/request.h"
#include "fs/runtime/syncer.h"
#include "fs/text/limits.h"

#define BLOCK_SIZE 4096
/*
 * RELEASE is a background request. If the kernel queued it behind this limit, later requests would
 * overtake it.
 */
#define BACKGROUND_MAX 65535

void reply_error(fuse_req_t request, enum error error)
{
	(void)fuse_reply_err(request, errno_of(error));
}

void reply_path_error(fuse_req_t request, enum error error)
{
	reply_error(request, error == ERR_COMPACTED || error == ERR_FUTURE ? ERR_NOT_FOUND : error);
}

void reply_when_durable(fuse_req_t request, enum error error)
{
	if (error != OK)
		reply_error(request, error);
	else
		syncer_reply_when_durable(fs_of(request), request);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
	struct fs *fs = context;
	fs->initialized = true;
	/* The kernel clears set-user-ID bits, and keeps pages until it is told otherwise. */
	connection->want &= ~(unsigned)(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_READDIRPLUS_AUTO |
					FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_SPLICE_READ);
	/* With this, pages that are read during an asynchronous direct write stay stale. */
	connection->want &= ~(unsigned)FUSE_CAP_ASYNC_DIO;
	connection->want |= connection->capable & FUSE_CAP_IOCTL_DIR;
	if (fs->config.acl)
		connection->want |= FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK;
	connection->max_readahead = READ_AHEAD_KIB * 1024;
	connection->max_background = BACKGROUND_MAX;
	connection->congestion_threshold = BACKGROUND_MAX;
	if (fs->config.ready != NULL)
		fs->config.ready(fs->config.ready_context);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
	(void)id;
	struct mvcc *mvcc = fs_of(request)->mvcc;
	struct store_status space;
	struct mvcc_status keyspace;
	store_status(mvcc_store(mvcc), &space);
	mvcc_status(mvcc, &keyspace);
	const uint64_t free_blocks = space.available / BLOCK_SIZE;
	const struct statvfs answer = {
		.f_bsize = BLOCK_SIZE,
		.f_frsize = BLOCK_SIZE,
		.f_blocks = (space.in_use + BLOCK_SIZE - 1) / BLOCK_SIZE + free_blocks,
		.f_bfree = free_blocks,
		.f_bavail = free_blocks,
		.f_files = keyspace.keys + free_blocks,
		.f_ffree = free_blocks,
		.f_namemax = NAME_SIZE_MAX,
	};
	(void)fuse_reply_statfs(request, &answer);
}

struct fuse_lowlevel_ops handlers_table(const struct fs *fs)
{
	struct fuse_lowlevel_ops table = {.init = on_init, .statfs = on_statfs};
	add_entry_handlers(&table);
	add_attribute_handlers(&table);
	add_file_handlers(&table);
	add_directory_handlers(&table);
	/*
	 * Without these the kernel stops asking for extended attributes, which it does before each
	 * write.
	 */
	if (fs->config.xattr)
		add_xattr_handlers(&table);
	if (fs->inotify != NULL)
		add_own_call_handlers(&fs->handlers->own_calls, &table);
	return table;
}

enum error handlers_create(struct fs *fs)
{
	fs->handlers = calloc(1, sizeof *fs->handlers);
	return fs->handlers != NULL ? OK : ERR_NO_MEMORY;
}

void handlers_free(struct fs *fs)
{
	if (fs->handlers != NULL)
		conversions_free(&fs->handlers->conversions);
	free(fs->handlers);
	fs->handlers = NULL;
}
