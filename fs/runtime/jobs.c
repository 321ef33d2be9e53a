/*
 * Long work that touches the disk, each job on a thread of its own. Such work can stall in a system
 * call, where it cannot check for cancellation, and the request that waits for it must still be
 * able to return.
 */
#include "fs/runtime/jobs.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "fs/runtime/fs_lock.h"
#include "store/base/cancel.h"
#include "store/base/thread.h"

struct job {
	struct cancel cancel;
	struct fs *fs;
	job_function *run;
	struct thread thread;
	atomic_bool abandoned;
	_Atomic uint64_t done;
	_Atomic uint64_t total;
	/* Under the lock of `jobs`: */
	bool ended;
	enum error error;
	char message[1024];
	LIST_ENTRY(job) list;
	max_align_t data[];
};

struct jobs {
	pthread_mutex_t lock; /* taken without the file system's */
	pthread_cond_t ended;
	LIST_HEAD(, job) abandoned; /* those whose threads are yet to be joined */
};

static bool is_abandoned(void *context)
{
	return atomic_load(&((struct job *)context)->abandoned);
}

static enum error check(struct cancel *cancel)
{
	return is_abandoned(CONTAINER_OF(cancel, struct job, cancel)) ? ERR_INTERRUPTED : OK;
}

static void record_progress(void *context, uint64_t done, uint64_t total)
{
	struct job *job = context;
	job->done = done;
	job->total = total;
}

static void *work(void *context)
{
	struct job *job = context;
	struct jobs *jobs = job->fs->jobs;
	const struct progress progress = {
		.report = record_progress, .context = job, .is_cancelled = is_abandoned};
	(void)cancel_set(&job->cancel);
	const enum error error = job->run(job->fs->mvcc, job->data, &progress);
	pthread_mutex_lock(&jobs->lock);
	job->ended = true;
	job->error = error;
	(void)snprintf(job->message, sizeof job->message, "%s", error_message(error));
	pthread_cond_broadcast(&jobs->ended);
	pthread_mutex_unlock(&jobs->lock);
	return NULL;
}

/*
 * Frees the abandoned jobs that have ended. With `all` it waits for the rest too, which is safe
 * only once no other thread uses the list.
 */
static void reap(struct jobs *jobs, bool all)
{
	struct job *next;
	for (struct job *job = LIST_FIRST(&jobs->abandoned); job != NULL; job = next) {
		next = LIST_NEXT(job, list);
		if (!all && !job->ended)
			continue;
		LIST_REMOVE(job, list);
		thread_join(&job->thread);
		free(job);
	}
}

/* If the wait fails, the job moves to the list of abandoned jobs, which then owns it. */
static enum error await_job(struct jobs *jobs, struct job *job, const struct progress *progress)
{
	enum error error = OK;
	pthread_mutex_lock(&jobs->lock);
	reap(jobs, false);
	while (error == OK && !job->ended) {
		progress_report(progress, job->done, job->total);
		error = cancel_wait(&jobs->ended, &jobs->lock);
	}
	if (error != OK) {
		atomic_store(&job->abandoned, true);
		LIST_INSERT_HEAD(&jobs->abandoned, job, list);
	}
	pthread_mutex_unlock(&jobs->lock);
	return error;
}

static enum error run_job(struct job *job, void *data, size_t size, const struct progress *progress)
{
	enum error error = thread_start(&job->thread, "job", work, job);
	if (error == OK) {
		TRY(await_job(job->fs->jobs, job, progress));
		thread_join(&job->thread);
		if (size > 0)
			memcpy(data, job->data, size);
		error = job->error != OK ? fail(job->error, "%s", job->message) : OK;
	}
	free(job);
	return error;
}

enum error fs_run_job(struct fs *fs, job_function *run, void *data, size_t size,
		      const struct progress *progress)
{
	struct job *job = calloc(1, sizeof *job + size);
	if (job == NULL)
		return ERR_NO_MEMORY;
	job->cancel.check = check;
	job->fs = fs;
	job->run = run;
	if (size > 0)
		memcpy(job->data, data, size);
	fs_block_begin(fs);
	const enum error error = run_job(job, data, size, progress);
	fs_block_end(fs);
	return error;
}

enum error jobs_create(struct fs *fs)
{
	fs->jobs = malloc(sizeof *fs->jobs);
	if (fs->jobs == NULL)
		return ERR_NO_MEMORY;
	*fs->jobs =
		(struct jobs){.lock = PTHREAD_MUTEX_INITIALIZER, .ended = PTHREAD_COND_INITIALIZER};
	return OK;
}

void jobs_free(struct fs *fs)
{
	if (fs->jobs != NULL)
		reap(fs->jobs, true);
	free(fs->jobs);
	fs->jobs = NULL;
}
