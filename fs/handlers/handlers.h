/* The FUSE handlers. Each translates a request into one operation of node.h, and replies. */
#pragma once

#include "fs/node.h"

enum error handlers_create(struct fs *fs);
void handlers_free(struct fs *fs);
struct fuse_lowlevel_ops handlers_table(const struct fs *fs);

/* Blocks until the kernel has sent what was written through memory maps of open files. */
void handlers_collect_mapped_writes(struct fs *fs);

/* The kernel does not say goodbye to handles and nodes when a mount ends; these do. */
void handlers_close_all(struct fs *fs);
void handlers_forget_all(struct fs *fs);
