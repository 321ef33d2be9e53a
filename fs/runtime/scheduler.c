/* The thread that runs tasks as they fall due, and tells listeners of changes to the keyspace. */
#include "fs/runtime/scheduler.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/syncer.h"
#include "store/base/clock.h"

#define NEVER INT64_MAX
/* The store has flushed by itself by then, so asking costs no flush of its own. */
#define CONFIRM_DELAY_MS 250

enum changes {
	CHANGED_REVISION = 1,
	CHANGED_OTHER = 2, /* a compaction or an untagging */
};

struct scheduler {
	/* Under the file system's lock: */
	TAILQ_HEAD(task_queue, task) tasks; /* soonest first */
	LIST_HEAD(, listener) listeners;
	struct listener *next_listener; /* while they are being told */
	bool announcing;
	struct task confirm;

	atomic_uint changes;
	_Atomic int64_t observed; /* the highest revision that `changes` was set for */

	pthread_t thread;
	pthread_mutex_t lock; /* guards the rest; taken after the file system's */
	pthread_cond_t wake;
	bool woken;
	bool running;
};

static void wake(struct scheduler *scheduler)
{
	pthread_mutex_lock(&scheduler->lock);
	scheduler->woken = true;
	pthread_mutex_unlock(&scheduler->lock);
	pthread_cond_signal(&scheduler->wake);
}

void task_schedule(struct fs *fs, struct task *task, int64_t delay_ms)
{
	struct scheduler *scheduler = fs->scheduler;
	const int64_t due_ms = clock_steady_ms() + delay_ms;
	if (task->scheduled && task->due_ms <= due_ms)
		return;
	task_cancel(fs, task);
	task->scheduled = true;
	task->due_ms = due_ms;
	struct task *before = TAILQ_LAST(&scheduler->tasks, task_queue);
	while (before != NULL && before->due_ms > due_ms)
		before = TAILQ_PREV(before, task_queue, queue);
	if (before != NULL) {
		TAILQ_INSERT_AFTER(&scheduler->tasks, before, task, queue);
	} else {
		TAILQ_INSERT_HEAD(&scheduler->tasks, task, queue);
		wake(scheduler);
	}
}

void task_cancel(struct fs *fs, struct task *task)
{
	if (task->scheduled)
		TAILQ_REMOVE(&fs->scheduler->tasks, task, queue);
	task->scheduled = false;
}

void listener_add(struct fs *fs, struct listener *listener)
{
	LIST_INSERT_HEAD(&fs->scheduler->listeners, listener, list);
}

void listener_remove(struct fs *fs, struct listener *listener)
{
	if (fs->scheduler->next_listener == listener)
		fs->scheduler->next_listener = LIST_NEXT(listener, list);
	LIST_REMOVE(listener, list);
}

/*
 * If the disk later fails or stalls, only revisions that are known to be on disk can be shown. So
 * have the syncer confirm each one soon after it is made.
 */
static void confirm_durable(struct fs *fs, struct task *task)
{
	(void)task;
	syncer_ask(fs);
}

static _Thread_local bool returns_soon;

void scheduler_expect_return(bool expected)
{
	returns_soon = expected;
}

void scheduler_announce(struct fs *fs)
{
	struct scheduler *scheduler = fs->scheduler;
	if (scheduler == NULL || scheduler->announcing)
		return;
	scheduler->announcing = true;
	while (atomic_load(&scheduler->changes) != 0) {
		const unsigned changes = atomic_exchange(&scheduler->changes, 0);
		if (!scheduler->confirm.scheduled)
			task_schedule(fs, &scheduler->confirm, CONFIRM_DELAY_MS);
		if (fs->root != NULL)
			fs->catch_up(fs->root, false);
		for (struct listener *listener = LIST_FIRST(&scheduler->listeners);
		     listener != NULL; listener = scheduler->next_listener) {
			scheduler->next_listener = LIST_NEXT(listener, list);
			if (!listener->compactions_only || (changes & CHANGED_OTHER) != 0)
				listener->changed(fs, listener);
		}
	}
	scheduler->announcing = false;
}

/*
 * The keyspace calls this after any change. If the revision is not new, the change was a compaction
 * or a removed tag, or another thread's call has reported this revision in place of one of those.
 */
static void observe(void *context)
{
	struct fs *fs = context;
	struct scheduler *scheduler = fs->scheduler;
	const int64_t revision = mvcc_revision(fs->mvcc);
	int64_t observed = atomic_load(&scheduler->observed);
	while (observed < revision &&
	       !atomic_compare_exchange_weak(&scheduler->observed, &observed, revision))
		continue;
	atomic_fetch_or(&scheduler->changes,
			observed < revision ? CHANGED_REVISION : CHANGED_OTHER);
	/* A thread that holds the lock announces the change itself, in fs_unlock. */
	if (!fs_lock_is_held() && !returns_soon)
		wake(scheduler);
}

/* Runs the first task if it is due, and returns when to look again. */
static int64_t run_next(struct fs *fs)
{
	fs_lock(fs);
	scheduler_announce(fs);
	struct task *task = TAILQ_FIRST(&fs->scheduler->tasks);
	const int64_t due_ms = task != NULL ? task->due_ms : NEVER;
	if (task != NULL && due_ms <= clock_steady_ms()) {
		task_cancel(fs, task);
		error_clear();
		task->run(fs, task);
	}
	fs_unlock(fs);
	return due_ms;
}

/* False once the thread is to end. */
static bool sleep_until(struct scheduler *scheduler, int64_t due_ms)
{
	const struct timespec deadline = timespec_of_ms(due_ms);
	pthread_mutex_lock(&scheduler->lock);
	while (scheduler->running && !scheduler->woken && due_ms > clock_steady_ms()) {
		if (due_ms == NEVER)
			pthread_cond_wait(&scheduler->wake, &scheduler->lock);
		else
			(void)pthread_cond_clockwait(&scheduler->wake, &scheduler->lock,
						     CLOCK_MONOTONIC, &deadline);
	}
	scheduler->woken = false;
	const bool running = scheduler->running;
	pthread_mutex_unlock(&scheduler->lock);
	return running;
}

static void *run(void *context)
{
	struct fs *fs = context;
	for (int64_t due_ms = NEVER; sleep_until(fs->scheduler, due_ms);)
		due_ms = run_next(fs);
	return NULL;
}

enum error scheduler_start(struct fs *fs)
{
	struct scheduler *scheduler = malloc(sizeof *scheduler);
	if (scheduler == NULL)
		return ERR_NO_MEMORY;
	*scheduler = (struct scheduler){
		.confirm.run = confirm_durable,
		.observed = mvcc_revision(fs->mvcc),
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.wake = PTHREAD_COND_INITIALIZER,
		.running = true,
	};
	TAILQ_INIT(&scheduler->tasks);
	fs->scheduler = scheduler;
	errno = pthread_create(&scheduler->thread, NULL, run, fs);
	if (errno != 0) {
		scheduler->running = false;
		return fail_errno("cannot start a thread");
	}
	mvcc_observe(fs->mvcc, observe, fs);
	return OK;
}

void scheduler_stop(struct fs *fs)
{
	struct scheduler *scheduler = fs->scheduler;
	if (scheduler == NULL || !scheduler->running)
		return;
	mvcc_observe(fs->mvcc, NULL, NULL);
	pthread_mutex_lock(&scheduler->lock);
	scheduler->running = false;
	pthread_mutex_unlock(&scheduler->lock);
	pthread_cond_signal(&scheduler->wake);
	(void)pthread_join(scheduler->thread, NULL);
}

void scheduler_free(struct fs *fs)
{
	free(fs->scheduler);
	fs->scheduler = NULL;
}
