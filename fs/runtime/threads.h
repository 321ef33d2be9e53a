/* The threads of a mount, as fs_serve starts and stops them. Call these without the lock. */
#pragma once

#include "fs/runtime/node.h"
#include "fs/runtime/pending.h"

/* Makes the file system's lock, which the rest needs. */
enum error workers_create(struct fs *fs);

/* Call it between mounting and reading the first request. */
enum error allow_parallel_lookups(struct fs *fs);

/* Starts reading requests. `ended` is an eventfd, signalled if the kernel ends the mount. */
enum error workers_start(struct fs *fs, int ended);

/* Handles a request that has been read, on this thread. */
void workers_handle(struct fs *fs, const struct fuse_buf *request, struct pending *pending);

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

enum error gate_start(struct fs *fs);

/* For the reader. True if the gate has taken a copy of the request, and will have it handled. */
bool gate_hold(struct fs *fs, const struct fuse_buf *request);

/* Lets everything through from now on. */
void gate_open(struct fs *fs);

/* Handles what is still held, and frees the gate. It must be open, and the workers stopped. */
void gate_stop(struct fs *fs);

enum error syncer_start(struct fs *fs);

/* Has the revisions so far made durable, and does not wait. With or without the lock. */
void syncer_ask(struct fs *fs);

/* With the lock: replies to the thread's request once every revision so far is on disk. */
void syncer_reply_when_durable(struct fs *fs, fuse_req_t request);

/* Returns once each of those has its reply, which is soon after pendings_end_all. */
void syncer_drain(struct fs *fs);

enum error jobs_create(struct fs *fs);

/* These two wait for as long as the disk stalls, so they come after the mount is gone. */
void syncer_free(struct fs *fs);
void jobs_free(struct fs *fs);

/* With the lock: tells the tree and the listeners of whatever has changed since the last call. */
void scheduler_announce(struct fs *fs);

/* The kernel knows a node by its address, and the root by a number of its own. */
static inline fuse_ino_t node_id(const struct node *node)
{
	return node == node->fs->root ? FUSE_ROOT_ID : (fuse_ino_t)(uintptr_t)node;
}
