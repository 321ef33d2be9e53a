/*
 * Holds back the requests that would add to the store's backlog, so that memory stays bounded while
 * the disk is slow or stalled. They are parked before they are handled, and occupy no thread.
 *
 * 1. RELEASE, FLUSH and every request that only reads always pass. The kernel sends no RELEASE
 *    while a request for the same descriptor is unanswered, so a close never overtakes a held
 *    write.
 * 2. A held request makes other programs wait inside the kernel, where no signal reaches them: a
 *    write keeps its file's lock, a change to a directory keeps that one's against lookups, and an
 *    exit waits for the writeback of mapped pages. So all but large writes pass until the backlog
 *    has reached an allowance. It is measured in the store, since a rename of a few bytes can queue
 *    megabytes.
 * 3. An allowance is renewed only when the backlog ends. Otherwise the requests that have one would
 *    keep the backlog from ever ending for those that have none.
 * 4. While a killed process is stuck in the kernel, the held requests are let through a few times,
 *    in case it waits behind one. They are never failed for it: the kernel does not tell what it
 *    waits for, and that may be another file system.
 * 5. Requests for the @ entries are not held here. Their commands wait in fs_await_backlog.
 */
#include "fs/runtime/backlog_gate.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/node.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/workers.h"
#include "store/base/cancel.h"
#include "store/base/thread.h"

#define SMALL_WRITE_MAX (64 << 10)
#define SMALL_WRITE_ALLOWANCE ((uint64_t)16 << 20) /* a stream of them must leave some over */
#define ALLOWANCE ((uint64_t)32 << 20)
#define RESCUE_ALLOWANCE ((uint64_t)96 << 20)
#define RESCUE_ROUNDS 16 /* for the same killed processes; each moves a lock's queue on by one */
#define RESCUE_EVERY_MS 200

enum admission {
	ADMIT_ALWAYS,
	ADMIT_WITHIN_ALLOWANCE,
	ADMIT_SMALL_WRITE,
	ADMIT_WITHOUT_BACKLOG,
};

struct held {
	struct pending pending;
	TAILQ_ENTRY(held) queue;
	enum admission admission;
	bool rescuing; /* a killed process may be waiting behind it */
	size_t size;
	max_align_t message[];
};

struct gate {
	struct thread thread;
	struct thread rescuer;
	atomic_bool open; /* set once the mount is ending, and never cleared */
	/* These two describe the present backlog, and are cleared when it is seen to have ended. */
	_Atomic uint64_t peak_size;
	atomic_bool stalled; /* it has outlasted a wait, so the disk is not merely busy */

	pthread_mutex_t lock; /* guards the rest; never held with the file system's */
	pthread_cond_t work;
	pthread_cond_t wake_rescuer;
	TAILQ_HEAD(, held) held; /* oldest first */
	bool stopping;
};

static enum admission admission_of_write(const struct fuse_write_in *write)
{
	if ((write->write_flags & FUSE_WRITE_CACHE) != 0)
		return ADMIT_WITHIN_ALLOWANCE;
	return write->size <= SMALL_WRITE_MAX ? ADMIT_SMALL_WRITE : ADMIT_WITHOUT_BACKLOG;
}

static enum admission admission_of(const struct fuse_in_header *header)
{
	const void *body = header + 1;
	switch (header->opcode) {
	case FUSE_WRITE:
		return admission_of_write(body);
	case FUSE_FALLOCATE:
		return ADMIT_WITHOUT_BACKLOG;
	case FUSE_OPEN:
		return (((const struct fuse_open_in *)body)->flags & O_TRUNC) != 0
			       ? ADMIT_WITHIN_ALLOWANCE
			       : ADMIT_ALWAYS;
	case FUSE_CREATE:
	case FUSE_MKNOD:
	case FUSE_MKDIR:
	case FUSE_SYMLINK:
	case FUSE_LINK:
	case FUSE_UNLINK:
	case FUSE_RMDIR:
	case FUSE_RENAME:
	case FUSE_RENAME2:
	case FUSE_SETATTR:
	case FUSE_SETXATTR:
	case FUSE_REMOVEXATTR:
		return ADMIT_WITHIN_ALLOWANCE;
	default:
		return ADMIT_ALWAYS;
	}
}

/* The kernel holds the node for as long as its request lasts, and a node's `ops` never change. */
static bool is_for_tree(const struct fs *fs, const struct fuse_in_header *header)
{
	return header->nodeid == FUSE_ROOT_ID ||
	       ((const struct node *)(uintptr_t)header->nodeid)->ops == fs->root->ops;
}

static void renew_allowance(struct gate *gate)
{
	atomic_store_explicit(&gate->peak_size, 0, memory_order_relaxed);
	atomic_store_explicit(&gate->stalled, false, memory_order_relaxed);
}

/* The largest that the present backlog has been. */
static uint64_t measure_backlog(struct fs *fs)
{
	const uint64_t size = store_backlog_size(mvcc_store(fs->mvcc));
	const uint64_t peak = atomic_load(&fs->gate->peak_size);
	if (size <= peak)
		return peak;
	atomic_store(&fs->gate->peak_size, size);
	return size;
}

/* Whether a request may pass although the store is backlogged. */
static bool is_allowed(struct fs *fs, enum admission admission)
{
	/* On a working disk they wait a moment, and so stay within the store's reserve. */
	if (admission == ADMIT_SMALL_WRITE)
		return atomic_load(&fs->gate->stalled) &&
		       measure_backlog(fs) < SMALL_WRITE_ALLOWANCE;
	return admission == ADMIT_WITHIN_ALLOWANCE && measure_backlog(fs) < ALLOWANCE;
}

static bool must_wait(struct fs *fs, const struct fuse_in_header *header, enum admission admission)
{
	if (admission == ADMIT_ALWAYS || atomic_load(&fs->gate->open) || !is_for_tree(fs, header))
		return false;
	if (store_is_backlogged(mvcc_store(fs->mvcc)))
		return !is_allowed(fs, admission);
	renew_allowance(fs->gate);
	return false;
}

/* libfuse has not seen the request, so it cannot make the reply. */
static void refuse(struct fs *fs, uint64_t unique, enum error error)
{
	const struct fuse_out_header reply = {
		.len = sizeof reply, .error = -errno_of(error), .unique = unique};
	if (write(fuse_session_fd(fs->session), &reply, sizeof reply) < 0 && errno != ENOENT)
		syslog(LOG_ERR, "cannot answer a request that was held back: %m");
}

bool gate_hold(struct fs *fs, const struct fuse_buf *request)
{
	struct gate *gate = fs->gate;
	const struct fuse_in_header *header = request->mem;
	const enum admission admission = admission_of(header);
	if (!must_wait(fs, header, admission))
		return false;
	struct held *held = malloc(sizeof *held + request->size);
	if (held == NULL)
		return false; /* let it through, since refusing it could lose mapped writes */
	held->admission = admission;
	held->rescuing = false;
	held->size = request->size;
	memcpy(held->message, request->mem, request->size);
	pending_begin(&held->pending, fs, header);
	pthread_mutex_lock(&gate->lock);
	TAILQ_INSERT_TAIL(&gate->held, held, queue);
	pthread_cond_signal(&gate->work);
	pthread_mutex_unlock(&gate->lock);
	return true;
}

/* With the gate's lock, which it releases meanwhile. */
static void admit(struct fs *fs, struct held *held)
{
	struct gate *gate = fs->gate;
	TAILQ_REMOVE(&gate->held, held, queue);
	pthread_mutex_unlock(&gate->lock);
	workers_handle(fs, &(struct fuse_buf){.mem = held->message, .size = held->size},
		       &held->pending);
	pending_end(&held->pending);
	free(held);
	pthread_mutex_lock(&gate->lock);
}

/* With the gate's lock. */
static void refuse_cancelled(struct fs *fs)
{
	struct held *next;
	for (struct held *held = TAILQ_FIRST(&fs->gate->held); held != NULL; held = next) {
		next = TAILQ_NEXT(held, queue);
		const enum error error = pending_check(&held->pending);
		if (error == OK || atomic_load(&fs->gate->open))
			continue;
		TAILQ_REMOVE(&fs->gate->held, held, queue);
		pending_end(&held->pending);
		refuse(fs, held->pending.unique, error);
		free(held);
	}
}

/* With the gate's lock. The oldest request that may pass in spite of the backlog, or NULL. */
static struct held *find_allowed(struct fs *fs)
{
	struct held *held;
	TAILQ_FOREACH(held, &fs->gate->held, queue)
		if (is_allowed(fs, held->admission) ||
		    (held->rescuing && measure_backlog(fs) < RESCUE_ALLOWANCE))
			return held;
	return NULL;
}

/* With the gate's lock, which it releases meanwhile. */
static void handle_stall(struct fs *fs)
{
	atomic_store(&fs->gate->stalled, true);
	pthread_cond_signal(&fs->gate->wake_rescuer);
	refuse_cancelled(fs);
	for (struct held *held; (held = find_allowed(fs)) != NULL;)
		admit(fs, held);
}

static void *run(void *context)
{
	struct fs *fs = context;
	struct gate *gate = fs->gate;
	pthread_mutex_lock(&gate->lock);
	while (!gate->stopping || !TAILQ_EMPTY(&gate->held)) {
		if (TAILQ_EMPTY(&gate->held)) {
			pthread_cond_wait(&gate->work, &gate->lock);
			continue;
		}
		pthread_mutex_unlock(&gate->lock);
		const bool passable = atomic_load(&gate->open) ||
				      store_await_backlog(mvcc_store(fs->mvcc), CANCEL_POLL_MS);
		pthread_mutex_lock(&gate->lock);
		if (passable) {
			renew_allowance(gate);
			admit(fs, TAILQ_FIRST(&gate->held));
		} else {
			handle_stall(fs);
		}
	}
	pthread_mutex_unlock(&gate->lock);
	return NULL;
}

/*
 * This has a thread of its own because reading /proc can wait for the gate: a reader that is the
 * last to use the memory of an exiting process has to wait for that one's mapped writes.
 */
static void *run_rescuer(void *context)
{
	struct gate *gate = context;
	uint64_t stuck_before = 0;
	unsigned rounds = 0;
	pthread_mutex_lock(&gate->lock);
	while (!gate->stopping) {
		pthread_cond_wait(&gate->wake_rescuer, &gate->lock);
		if (gate->stopping || TAILQ_EMPTY(&gate->held))
			continue;
		pthread_mutex_unlock(&gate->lock);
		(void)poll(NULL, 0, RESCUE_EVERY_MS);
		const uint64_t stuck = hash_stuck_processes();
		pthread_mutex_lock(&gate->lock);
		/* One that is seen only once was about to get its reply, or to exit. */
		if (stuck != stuck_before) {
			stuck_before = stuck;
			rounds = 0;
		} else if (stuck != 0 && rounds < RESCUE_ROUNDS) {
			rounds++;
			struct held *held;
			TAILQ_FOREACH(held, &gate->held, queue)
				held->rescuing = true;
		}
	}
	pthread_mutex_unlock(&gate->lock);
	return NULL;
}

enum error fs_await_backlog(struct fs *fs)
{
	struct store *store = mvcc_store(fs->mvcc);
	if (!store_is_backlogged(store))
		return OK;
	/* All that wait are woken together, and those that run first may queue a great deal. */
	enum error error = OK;
	do {
		fs_block_begin(fs);
		while (error == OK && !store_await_backlog(store, CANCEL_POLL_MS))
			error = cancel_check();
		fs_block_end(fs);
	} while (error == OK && store_is_backlogged(store) &&
		 store_backlog_size(store) >= ALLOWANCE);
	return error;
}

enum error gate_start(struct fs *fs)
{
	struct gate *gate = malloc(sizeof *gate);
	if (gate == NULL)
		return ERR_NO_MEMORY;
	*gate = (struct gate){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.work = PTHREAD_COND_INITIALIZER,
		.wake_rescuer = PTHREAD_COND_INITIALIZER,
	};
	TAILQ_INIT(&gate->held);
	fs->gate = gate;
	TRY(thread_start(&gate->thread, "gate", run, fs));
	return thread_start(&gate->rescuer, "rescuer", run_rescuer, gate);
}

void gate_open(struct fs *fs)
{
	if (fs->gate != NULL)
		atomic_store(&fs->gate->open, true);
}

void gate_stop(struct fs *fs)
{
	struct gate *gate = fs->gate;
	if (gate == NULL)
		return;
	pthread_mutex_lock(&gate->lock);
	gate->stopping = true;
	pthread_cond_signal(&gate->work);
	pthread_cond_signal(&gate->wake_rescuer);
	pthread_mutex_unlock(&gate->lock);
	thread_join(&gate->thread);
	thread_join(&gate->rescuer);
	free(gate);
	fs->gate = NULL;
}
