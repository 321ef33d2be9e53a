/*
 * Waiting for the disk on behalf of requests. Nothing can interrupt a flush, so no request makes
 * one. It waits for a round of flushing instead, and can give up.
 *
 * One round runs at a time. It covers all that was written before it began, so a request needs the
 * first one that begins after it has asked. An fsync is parked and holds no thread.
 *
 * Writers that saved together tend to do so again, and a flush takes more processor time than a
 * save. So a round for fsyncs alone begins once as many are parked as there were when the last one
 * ended, or once none has come for as long as a flush takes. The thread that parks the last of them
 * runs the round, and the syncer's own thread runs all others.
 */
#include "fs/runtime/syncer.h"

#include <stdio.h>
#include <stdlib.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/scheduler.h"
#include "fs/runtime/workers.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"
#include "store/base/thread.h"

#define NS_PER_MS 1000000
#define NS_PER_SECOND 1000000000
#define BRIEF_WAIT_MS 800
#define GATHER_MAX_NS 1000000

struct parked_sync {
	struct pending pending;
	fuse_req_t request;
	uint64_t round;
	TAILQ_ENTRY(parked_sync) queue;
};

struct syncer {
	struct thread thread;
	struct task sweeper; /* under the file system's lock */

	pthread_mutex_t lock; /* guards the rest; taken after the file system's */
	pthread_cond_t work;
	pthread_cond_t progress;
	uint64_t wanted; /* numbers of rounds; this one is wanted without delay */
	uint64_t begun;
	uint64_t ended;
	int64_t begun_ns;
	uint32_t served;   /* fsyncs that the latest round to begin is for */
	uint32_t gathered; /* those that the next one is for */
	uint32_t expected;
	int64_t gather_ns; /* how long to wait for each that is expected */
	int64_t gather_until_ns;
	enum error error; /* of the latest round, which covers all that the earlier ones did */
	char message[1024];
	TAILQ_HEAD(parked_syncs, parked_sync) parked; /* oldest first */
	uint32_t replying; /* threads that reply to requests that have left `parked` */
	bool stopping;
};

/* With the syncer's lock. Returns the round to wait for. */
static uint64_t ask(struct syncer *syncer)
{
	syncer->wanted = syncer->begun + 1;
	pthread_cond_signal(&syncer->work);
	return syncer->wanted;
}

static enum error outcome(const struct syncer *syncer)
{
	return syncer->error != OK ? fail(syncer->error, "%s", syncer->message) : OK;
}

static void answer(struct parked_sync *parked, enum error error)
{
	pending_end(&parked->pending);
	(void)fuse_reply_err(parked->request, errno_of(error));
	free(parked);
}

/* With the syncer's lock. Whether the next round waits only for more fsyncs, or for nothing. */
static bool is_gathering(const struct syncer *syncer)
{
	return syncer->ended == syncer->begun && syncer->gathered > 0;
}

static bool round_is_due(const struct syncer *syncer)
{
	if (syncer->begun < syncer->wanted)
		return syncer->ended == syncer->begun;
	return is_gathering(syncer) && (syncer->gathered >= syncer->expected ||
					clock_steady_ns() >= syncer->gather_until_ns);
}

/* With the syncer's lock. */
static void begin_round(struct syncer *syncer)
{
	syncer->begun++;
	syncer->begun_ns = clock_steady_ns();
	syncer->served = syncer->gathered;
	syncer->gathered = 0;
}

/* With the syncer's lock, as a round ends. */
static void plan_next_round(struct syncer *syncer)
{
	const int64_t now_ns = clock_steady_ns();
	const int64_t took_ns = now_ns - syncer->begun_ns;
	syncer->expected = syncer->served + syncer->gathered;
	syncer->gather_ns = took_ns < GATHER_MAX_NS ? took_ns : GATHER_MAX_NS;
	syncer->gather_until_ns = now_ns + syncer->gather_ns;
	if (is_gathering(syncer) || round_is_due(syncer) || syncer->stopping)
		pthread_cond_signal(&syncer->work);
}

/* With the syncer's lock, which it releases while it replies. */
static void end_round(struct syncer *syncer, enum error error)
{
	const uint64_t round = ++syncer->ended;
	syncer->error = error;
	if (error != OK)
		(void)snprintf(syncer->message, sizeof syncer->message, "%s", error_message(error));
	pthread_cond_broadcast(&syncer->progress);
	plan_next_round(syncer);
	syncer->replying++;
	for (struct parked_sync *parked;
	     (parked = TAILQ_FIRST(&syncer->parked)) != NULL && parked->round <= round;) {
		TAILQ_REMOVE(&syncer->parked, parked, queue);
		pthread_mutex_unlock(&syncer->lock);
		answer(parked, error);
		pthread_mutex_lock(&syncer->lock);
	}
	syncer->replying--;
}

/* With the syncer's lock, which it releases meanwhile. */
static void await_work(struct syncer *syncer)
{
	const struct timespec deadline = {syncer->gather_until_ns / NS_PER_SECOND,
					  syncer->gather_until_ns % NS_PER_SECOND};
	if (is_gathering(syncer))
		(void)pthread_cond_clockwait(&syncer->work, &syncer->lock, CLOCK_MONOTONIC,
					     &deadline);
	else
		pthread_cond_wait(&syncer->work, &syncer->lock);
}

static void *run(void *context)
{
	struct fs *fs = context;
	struct syncer *syncer = fs->syncer;
	pthread_mutex_lock(&syncer->lock);
	/*
	 * It outlasts another thread's round, so that syncer_free has only this thread to
	 * wait for.
	 */
	while (!syncer->stopping || syncer->ended < syncer->begun) {
		if (!round_is_due(syncer)) {
			await_work(syncer);
			continue;
		}
		begin_round(syncer);
		pthread_mutex_unlock(&syncer->lock);
		error_clear();
		const enum error error = mvcc_sync(fs->mvcc);
		pthread_mutex_lock(&syncer->lock);
		end_round(syncer, error);
	}
	pthread_mutex_unlock(&syncer->lock);
	return NULL;
}

bool syncer_claim_round(struct fs *fs)
{
	pthread_mutex_lock(&fs->syncer->lock);
	const bool due = round_is_due(fs->syncer);
	if (due)
		begin_round(fs->syncer);
	else if (is_gathering(fs->syncer))
		pthread_cond_signal(&fs->syncer->work);
	pthread_mutex_unlock(&fs->syncer->lock);
	return due;
}

void syncer_end_round(struct fs *fs, enum error error)
{
	struct syncer *syncer = fs->syncer;
	pthread_mutex_lock(&syncer->lock);
	end_round(syncer, error);
	pthread_mutex_unlock(&syncer->lock);
}

void syncer_abandon_round(struct fs *fs)
{
	pthread_mutex_lock(&fs->syncer->lock);
	fs->syncer->wanted = fs->syncer->begun--;
	pthread_cond_signal(&fs->syncer->work);
	pthread_mutex_unlock(&fs->syncer->lock);
}

void syncer_ask(struct fs *fs)
{
	pthread_mutex_lock(&fs->syncer->lock);
	(void)ask(fs->syncer);
	pthread_mutex_unlock(&fs->syncer->lock);
}

/*
 * With the syncer's lock. The time limit counts from the start of the running round, so that once
 * the disk has stalled, later callers fail at once.
 */
static enum error wait_briefly(struct syncer *syncer, int64_t since_ms)
{
	const int64_t begun_ms = syncer->begun_ns / NS_PER_MS;
	if (syncer->ended < syncer->begun && begun_ms < since_ms)
		since_ms = begun_ms;
	if (clock_steady_ms() >= since_ms + BRIEF_WAIT_MS)
		return fail(ERR_WOULD_BLOCK, "the store's disk is not answering");
	const struct timespec deadline = timespec_of_ms(since_ms + BRIEF_WAIT_MS);
	(void)pthread_cond_clockwait(&syncer->progress, &syncer->lock, CLOCK_MONOTONIC, &deadline);
	return OK;
}

static bool is_durable(const struct fs *fs, int64_t revision)
{
	return revision <= mvcc_durable_revision(fs->mvcc);
}

static enum error make_durable(struct fs *fs, int64_t revision, bool briefly)
{
	struct syncer *syncer = fs->syncer;
	if (is_durable(fs, revision))
		return OK;
	if (revision > mvcc_revision(fs->mvcc))
		TRY(mvcc_check_revision(fs->mvcc, revision));
	const int64_t since_ms = clock_steady_ms();
	enum error error = OK;
	syncer_ask(fs);
	fs_block_begin(fs);
	pthread_mutex_lock(&syncer->lock);
	const uint64_t round = syncer->wanted;
	while (error == OK && syncer->ended < round && !is_durable(fs, revision))
		error = briefly ? wait_briefly(syncer, since_ms)
				: cancel_wait(&syncer->progress, &syncer->lock);
	if (error == OK && !is_durable(fs, revision))
		error = error_certain(outcome(syncer));
	pthread_mutex_unlock(&syncer->lock);
	fs_block_end(fs);
	return error;
}

enum error fs_make_durable(struct fs *fs, int64_t revision)
{
	return make_durable(fs, revision, false);
}

enum error fs_make_durable_briefly(struct fs *fs, int64_t revision)
{
	return make_durable(fs, revision, true);
}

enum error fs_make_durable_or_fall_back(struct fs *fs, int64_t *revision)
{
	if (fs_make_durable(fs, *revision) == OK)
		return OK;
	TRY(cancel_check());
	*revision = mvcc_durable_revision(fs->mvcc);
	return OK;
}

enum error fs_sync(struct fs *fs)
{
	struct syncer *syncer = fs->syncer;
	enum error error = OK;
	fs_mark_request_changed();
	fs_block_begin(fs);
	pthread_mutex_lock(&syncer->lock);
	const uint64_t round = ask(syncer);
	while (error == OK && syncer->ended < round)
		error = cancel_wait(&syncer->progress, &syncer->lock);
	if (error == OK)
		error = outcome(syncer);
	pthread_mutex_unlock(&syncer->lock);
	fs_block_end(fs);
	return error;
}

/* With the syncer's lock. Answers those whose callers have given up. True if any are left. */
static bool sweep(struct syncer *syncer)
{
	struct parked_sync *next;
	for (struct parked_sync *parked = TAILQ_FIRST(&syncer->parked); parked != NULL;
	     parked = next) {
		next = TAILQ_NEXT(parked, queue);
		const enum error error = pending_check(&parked->pending);
		if (error != OK) {
			TAILQ_REMOVE(&syncer->parked, parked, queue);
			answer(parked, error);
		}
	}
	return !TAILQ_EMPTY(&syncer->parked);
}

static void run_sweeper(struct fs *fs, struct task *task)
{
	pthread_mutex_lock(&fs->syncer->lock);
	const bool any_left = sweep(fs->syncer);
	pthread_mutex_unlock(&fs->syncer->lock);
	if (any_left)
		task_schedule(fs, task, CANCEL_POLL_MS);
}

void syncer_reply_when_durable(struct fs *fs, fuse_req_t request)
{
	struct syncer *syncer = fs->syncer;
	struct parked_sync *parked = malloc(sizeof *parked);
	if (parked == NULL) {
		(void)fuse_reply_err(request, errno_of(fs_sync(fs)));
		return;
	}
	pending_park(&parked->pending);
	parked->request = request;
	pthread_mutex_lock(&syncer->lock);
	parked->round = syncer->begun + 1;
	syncer->gathered++;
	syncer->gather_until_ns = clock_steady_ns() + syncer->gather_ns;
	/* The first to be gathered has the syncer's thread keep the time. */
	if (round_is_due(syncer) ? !workers_promise_flush()
				 : is_gathering(syncer) && syncer->gathered == 1)
		pthread_cond_signal(&syncer->work);
	TAILQ_INSERT_TAIL(&syncer->parked, parked, queue);
	pthread_mutex_unlock(&syncer->lock);
	task_schedule(fs, &syncer->sweeper, CANCEL_POLL_MS);
}

enum error syncer_start(struct fs *fs)
{
	struct syncer *syncer = malloc(sizeof *syncer);
	if (syncer == NULL)
		return ERR_NO_MEMORY;
	*syncer = (struct syncer){
		.sweeper.run = run_sweeper,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.work = PTHREAD_COND_INITIALIZER,
		.progress = PTHREAD_COND_INITIALIZER,
	};
	TAILQ_INIT(&syncer->parked);
	fs->syncer = syncer;
	return thread_start(&syncer->thread, "syncer", run, fs);
}

void syncer_drain(struct fs *fs)
{
	struct syncer *syncer = fs->syncer;
	if (syncer == NULL)
		return;
	pthread_mutex_lock(&syncer->lock);
	while (sweep(syncer) || syncer->replying > 0)
		(void)cancel_wait(&syncer->progress, &syncer->lock);
	pthread_mutex_unlock(&syncer->lock);
}

void syncer_free(struct fs *fs)
{
	struct syncer *syncer = fs->syncer;
	if (syncer == NULL)
		return;
	pthread_mutex_lock(&syncer->lock);
	syncer->stopping = true;
	pthread_cond_signal(&syncer->work);
	pthread_mutex_unlock(&syncer->lock);
	thread_join(&syncer->thread);
	free(syncer);
	fs->syncer = NULL;
}
