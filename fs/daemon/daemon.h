/* The threads of a mount, as fs_serve starts and stops them. Call these without the lock. */
#pragma once

#include "fs/node.h"

/* Makes the file system's lock, which the rest needs. */
enum error workers_create(struct fs *fs);

/* Starts reading requests. `ended` is an eventfd, signalled if the kernel ends the mount. */
enum error workers_start(struct fs *fs, int ended);

/* Returns once no request is being handled. */
void workers_stop(struct fs *fs);
void workers_free(struct fs *fs);

bool fs_lock_is_held(void);

/* Each `stop` ends the thread; the calls in fs.h stay harmless until the `free`. */
enum error notifier_start(struct fs *fs);
void notifier_stop(struct fs *fs);
void notifier_free(struct fs *fs);

enum error scheduler_start(struct fs *fs);
void scheduler_stop(struct fs *fs);
void scheduler_free(struct fs *fs);

/* With the lock: tells the tree and the listeners of whatever has changed since the last call. */
void scheduler_announce(struct fs *fs);

/* The kernel knows a node by its address, and the root by a number of its own. */
static inline fuse_ino_t node_id(const struct node *node)
{
	return node == node->fs->root ? FUSE_ROOT_ID : (fuse_ino_t)(uintptr_t)node;
}
