/*
 * Asks the kernel to let lookups and listings in one directory overlap. Otherwise one that waits
 * for the disk, such as the lookup of a new revision in @rev, holds up the others where no signal
 * reaches them. libfuse 3.14 accepts FUSE_CAP_PARALLEL_DIROPS but leaves it out of its reply to
 * INIT, so this sets the flag as that reply is written.
 */
#include "fs/daemon/parallel_lookups.h"

#include <fuse_lowlevel.h>
#include <linux/fuse.h>
#include <stdatomic.h>
#include <sys/uio.h>
#include <unistd.h>

static ssize_t read_request(int device, void *buffer, size_t size, void *context)
{
	(void)context;
	return read(device, buffer, size);
}

static ssize_t write_reply(int device, struct iovec *parts, int count, void *context)
{
	const struct fs *fs = context;
	const struct fuse_out_header *header = parts[0].iov_base;
	if (count == 2 && header->unique != 0 && header->unique == atomic_load(&fs->init_unique) &&
	    parts[1].iov_len == sizeof(struct fuse_init_out))
		((struct fuse_init_out *)parts[1].iov_base)->flags |= FUSE_PARALLEL_DIROPS;
	return writev(device, parts, count);
}

enum error allow_parallel_lookups(struct fs *fs)
{
	static const struct fuse_custom_io io = {.writev = write_reply, .read = read_request};
	const int result = fuse_session_custom_io(fs->session, &io, fuse_session_fd(fs->session));
	return result == 0 ? OK : fail(error_of_errno(-result), "cannot set up /dev/fuse");
}
