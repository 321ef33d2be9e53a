/* Timed tasks, and listeners for changes to the keyspace. Both run under the file system's lock. */
#pragma once

#include <sys/queue.h>

#include "fs/runtime/fs.h"

/*
 * Work for later. All tasks share one thread, so one may block only briefly. Zero it, and set
 * `run`.
 */
struct task {
	void (*run)(struct fs *fs, struct task *task);
	bool scheduled;
	int64_t due_ms;
	TAILQ_ENTRY(task) queue;
};

/* Runs the task once, after `delay_ms`. A task that is scheduled already keeps the earlier time. */
void task_schedule(struct fs *fs, struct task *task, int64_t delay_ms);
void task_cancel(struct fs *fs, struct task *task);

/*
 * `changed` is called soon after a new revision, a compaction or the removal of a tag, and at the
 * latest by fs_await_invalidations. One call may stand for many changes. It must not block, but it
 * can schedule a task. A listener for revisions adds a thread switch to every save, so remove it as
 * soon as it is not needed.
 */
struct listener {
	void (*changed)(struct fs *fs, struct listener *listener);
	bool compactions_only; /* call it for compactions and removed tags, and not for revisions */
	LIST_ENTRY(listener) list;
};

void listener_add(struct fs *fs, struct listener *listener);

/* A listener may remove itself from within `changed`. */
void listener_remove(struct fs *fs, struct listener *listener);

/* Calls fs->catch_up and the listeners, if the keyspace has changed since the last call. */
void scheduler_announce(struct fs *fs);

/*
 * Call these without the lock. Between scheduler_stop and scheduler_free the functions above are
 * safe to call, but no task runs.
 */
enum error scheduler_start(struct fs *fs);
void scheduler_stop(struct fs *fs);
void scheduler_free(struct fs *fs);

/*
 * While this is set, the changes that the calling thread makes without the file system's lock wake
 * no other thread. It takes the lock right after them, and so announces them itself.
 */
void scheduler_expect_return(bool expected);
