/*
 * One mount, and the lock that its requests run under.
 *
 * 1. One thread at a time reads requests, and handles each before it reads the next. So the last
 *    close of a file is handled before whatever its process does next.
 * 2. The file system's lock guards every node, handle, task and listener, and all that hangs off
 *    them. Handlers and callbacks start and end with it held. It is first in the lock order.
 * 3. Nothing slow runs under it. fs_block_begin gives it up and has another thread read requests.
 *    What the caller holds no reference to may be gone by fs_block_end.
 * 4. A request runs under a `cancel`, which fails once its caller or the mount is gone. The waits
 *    below fail with it, and long work asks cancel_check. See daemon/pending.h for signals.
 */
#pragma once

#include <sys/queue.h>
#include <sys/types.h>

#include "fs/runtime/config.h"
#include "fs/runtime/mount_table.h"
#include "store/base/cancel.h"

struct node;
struct fuse_session;

struct fs {
	struct mvcc *mvcc;
	struct fs_config config;
	uid_t uid; /* the mount's owner */
	gid_t gid;
	struct timespec default_time; /* of whatever has no time of its own */
	struct mount_identity identity;
	struct node *root;
	struct views *views; /* what the @ entries keep */
	/*
	 * Read-only with no upstream, so nothing can change. The kernel mounts it read-only and
	 * sends no OPEN or RELEASE for files: each READ comes through the page cache, to a handle
	 * that is opened at a node's first read and released with the node.
	 */
	bool frozen;
	bool greeted; /* the kernel has had its answer to INIT */
	/* Private to the files that implement this header. */
	struct fuse_session *session;
	_Atomic uint64_t init_unique; /* the kernel's number for its INIT request */
	struct workers *workers;
	struct pendings *pendings;
	struct gate *gate;
	struct syncer *syncer;
	struct jobs *jobs;
	struct notifier *notifier;
	struct scheduler *scheduler;
	struct handlers *handlers;
	struct file_ids {
		uint64_t next;
		uint64_t end;
	} file_ids;
};

void fs_block_begin(struct fs *fs);
void fs_block_end(struct fs *fs);

/* For threads that are not handling a request or a task. */
void fs_lock(struct fs *fs);
void fs_unlock(struct fs *fs);

/* Blocks, as above, unless `revision` is on disk. Call it before showing anyone the number. */
enum error fs_make_durable(struct fs *fs, int64_t revision);

/* The same, but for less than a second and whatever the cancel says. Then ERR_WOULD_BLOCK. */
enum error fs_make_durable_briefly(struct fs *fs, int64_t revision);

/* Blocks until everything that was written is on disk. It implies fs_mark_request_changed. */
enum error fs_sync(struct fs *fs);

/* Blocks while the store is backlogged. For a command, before it changes anything. */
enum error fs_await_backlog(struct fs *fs);

/* The thread's request has changed something, or may from now on, so it must not fail with EINTR.
 */
void fs_mark_request_changed(void);

/* Fails once the mount is ending: for a `cancel` of work that outlives a request. Needs no lock. */
enum error fs_check_ending(const struct fs *fs);

typedef enum error job_function(struct mvcc *mvcc, void *data, const struct progress *progress);

/*
 * Blocks while `run` works on a thread of its own, on a copy of `data` that is copied back at the
 * end. If the wait is cancelled, so is the job, but it ends later: `data` may point to nothing.
 */
enum error fs_run_job(struct fs *fs, job_function *run, void *data, size_t size,
		      const struct progress *progress);

/*
 * Blocks until the kernel has dropped all that it cached from before the latest change. Call it
 * before replying to a request that changed keys behind the tree's back, or ended a view. The
 * request must not be one that holds the lock of a directory in which names changed.
 */
void fs_await_invalidations(struct fs *fs);

/* The same, but it can be cancelled, and the kernel is then told a little later. */
enum error fs_try_await_invalidations(struct fs *fs);

/* Queue a word to the kernel, to forget a name or a node's attributes and pages. Never block. */
void fs_invalidate_entry(struct fs *fs, struct node *directory, struct bytes name);
void fs_invalidate_node(struct fs *fs, struct node *node);

/* As fs_invalidate_node, and also right while the kernel is still taking in the node's lookup. */
void fs_invalidate_child(struct fs *fs, struct node *directory, struct bytes name,
			 struct node *node);

/* Work for later. Tasks share one thread: one may block, but only briefly. Zero, then set `run`. */
struct task {
	void (*run)(struct fs *fs, struct task *task);
	bool scheduled;
	int64_t due_ms;
	TAILQ_ENTRY(task) queue;
};

/* Runs the task once, after `delay_ms`. One that is scheduled already keeps the earlier time. */
void task_schedule(struct fs *fs, struct task *task, int64_t delay_ms);
void task_cancel(struct fs *fs, struct task *task);

/*
 * Told soon after a revision, a compaction or an untagging, and by fs_await_invalidations at the
 * latest; many may be told as one. It must not block: it can schedule a task. Each listener costs a
 * save a thread switch, unless it is for compactions alone, so listen only while there is a need.
 */
struct listener {
	void (*changed)(struct fs *fs, struct listener *listener);
	bool compactions_only; /* and untaggings */
	LIST_ENTRY(listener) list;
};

void listener_add(struct fs *fs, struct listener *listener);
void listener_remove(struct fs *fs, struct listener *listener); /* also from its own callback */

/* Visits how many requests of each kind ("lookup", "read", ...) the kernel has sent. */
void fs_each_request_count(struct fs *fs,
			   void (*visit)(void *context, const char *kind, uint64_t count),
			   void *context);
