/* Counting the kernel's requests, for @metrics. */
#include "fs/runtime/request_counts.h"

#include <linux/fuse.h>
#include <stdlib.h>

#define OPCODE_LIMIT 64

struct request_counts {
	uint64_t by_opcode[OPCODE_LIMIT];
};

enum error request_counts_create(struct fs *fs)
{
	fs->request_counts = calloc(1, sizeof *fs->request_counts);
	return fs->request_counts != NULL ? OK : ERR_NO_MEMORY;
}

void request_counts_free(struct fs *fs)
{
	free(fs->request_counts);
	fs->request_counts = NULL;
}

void request_counts_add(struct fs *fs, uint32_t opcode)
{
	if (opcode < OPCODE_LIMIT)
		fs->request_counts->by_opcode[opcode]++;
}

void request_counts_each(struct fs *fs,
			 void (*visit)(void *context, const char *kind, uint64_t count),
			 void *context)
{
	static const char *const kinds[OPCODE_LIMIT] = {
		[FUSE_LOOKUP] = "lookup",
		[FUSE_FORGET] = "forget",
		[FUSE_GETATTR] = "getattr",
		[FUSE_SETATTR] = "setattr",
		[FUSE_READLINK] = "readlink",
		[FUSE_SYMLINK] = "symlink",
		[FUSE_MKNOD] = "mknod",
		[FUSE_MKDIR] = "mkdir",
		[FUSE_UNLINK] = "unlink",
		[FUSE_RMDIR] = "rmdir",
		[FUSE_RENAME] = "rename",
		[FUSE_LINK] = "link",
		[FUSE_OPEN] = "open",
		[FUSE_READ] = "read",
		[FUSE_WRITE] = "write",
		[FUSE_STATFS] = "statfs",
		[FUSE_RELEASE] = "release",
		[FUSE_FSYNC] = "fsync",
		[FUSE_SETXATTR] = "setxattr",
		[FUSE_GETXATTR] = "getxattr",
		[FUSE_LISTXATTR] = "listxattr",
		[FUSE_REMOVEXATTR] = "removexattr",
		[FUSE_FLUSH] = "flush",
		[FUSE_OPENDIR] = "opendir",
		[FUSE_READDIR] = "readdir",
		[FUSE_RELEASEDIR] = "releasedir",
		[FUSE_FSYNCDIR] = "fsyncdir",
		[FUSE_ACCESS] = "access",
		[FUSE_CREATE] = "create",
		[FUSE_INTERRUPT] = "interrupt",
		[FUSE_IOCTL] = "ioctl",
		[FUSE_POLL] = "poll",
		[FUSE_BATCH_FORGET] = "batch_forget",
		[FUSE_FALLOCATE] = "fallocate",
		[FUSE_READDIRPLUS] = "readdirplus",
		[FUSE_RENAME2] = "rename2",
		[FUSE_LSEEK] = "lseek",
	};
	uint64_t others = 0;
	for (size_t opcode = 0; opcode < OPCODE_LIMIT; opcode++) {
		if (kinds[opcode] != NULL)
			visit(context, kinds[opcode], fs->request_counts->by_opcode[opcode]);
		else
			others += fs->request_counts->by_opcode[opcode];
	}
	visit(context, "other", others);
}
