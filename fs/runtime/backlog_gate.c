/*
 * Holds back the requests that would add to the store's backlog, so that memory stays bounded while
 * the disk is slow or stalled. They are parked before they are handled, and occupy no thread.
 *
 * 1. RELEASE, FLUSH and every request that only reads always pass. The kernel sends no RELEASE
 *    while a request for the same descriptor is unanswered, so a close never overtakes a held
 *    write.
 * 2. Some requests make other programs wait inside the kernel, where no signal reaches them: a
 *    change to a directory holds its lock against lookups, and an exit waits for the writeback of
 *    mapped pages. These pass until they have used up an allowance, which is renewed when the
 *    backlog ends.
 * 3. Requests for the @ entries are not held here. Their commands wait in fs_await_backlog.
 */
#include "fs/runtime/backlog_gate.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/runtime/lock.h"
#include "fs/runtime/node.h"
#include "fs/runtime/pending.h"
#include "fs/runtime/workers.h"
#include "store/base/cancel.h"
#include "store/base/thread.h"

#define ALLOWANCE ((uint64_t)32 << 20)
#define CHARGE_MIN 4096 /* even a request with few bytes makes a revision */

enum admission {
	ADMIT_ALWAYS,
	ADMIT_WITHIN_ALLOWANCE,
	ADMIT_WITHOUT_BACKLOG,
};

struct held {
	struct pending pending;
	TAILQ_ENTRY(held) queue;
	size_t size;
	max_align_t message[];
};

struct gate {
	struct thread thread;
	uint64_t charged; /* against the allowance; only the reader thread uses it */
	atomic_bool open; /* set once the mount is ending, and never cleared */

	pthread_mutex_t lock; /* guards the rest; never held with the file system's */
	pthread_cond_t work;
	TAILQ_HEAD(, held) held; /* oldest first */
	bool stopping;
};

static enum admission admission_of(const struct fuse_in_header *header)
{
	const void *body = header + 1;
	switch (header->opcode) {
	case FUSE_WRITE:
		return (((const struct fuse_write_in *)body)->write_flags & FUSE_WRITE_CACHE) != 0
			       ? ADMIT_WITHIN_ALLOWANCE
			       : ADMIT_WITHOUT_BACKLOG;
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

static bool must_wait(struct fs *fs, const struct fuse_in_header *header)
{
	struct gate *gate = fs->gate;
	const enum admission admission = admission_of(header);
	if (admission == ADMIT_ALWAYS || atomic_load(&gate->open) || !is_for_tree(fs, header))
		return false;
	if (!store_is_backlogged(mvcc_store(fs->mvcc))) {
		gate->charged = 0;
		return false;
	}
	if (admission == ADMIT_WITHOUT_BACKLOG || gate->charged >= ALLOWANCE)
		return true;
	gate->charged += header->len > CHARGE_MIN ? header->len : CHARGE_MIN;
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
	if (!must_wait(fs, header))
		return false;
	struct held *held = malloc(sizeof *held + request->size);
	if (held == NULL)
		return false; /* let it through, since refusing it could lose mapped writes */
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
static void admit_first(struct fs *fs)
{
	struct gate *gate = fs->gate;
	struct held *held = TAILQ_FIRST(&gate->held);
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
		if (passable)
			admit_first(fs);
		else
			refuse_cancelled(fs);
	}
	pthread_mutex_unlock(&gate->lock);
	return NULL;
}

enum error fs_await_backlog(struct fs *fs)
{
	struct store *store = mvcc_store(fs->mvcc);
	if (!store_is_backlogged(store))
		return OK;
	enum error error = OK;
	fs_block_begin(fs);
	while (error == OK && !store_await_backlog(store, CANCEL_POLL_MS))
		error = cancel_check();
	fs_block_end(fs);
	return error;
}

enum error gate_start(struct fs *fs)
{
	struct gate *gate = malloc(sizeof *gate);
	if (gate == NULL)
		return ERR_NO_MEMORY;
	*gate = (struct gate){.lock = PTHREAD_MUTEX_INITIALIZER, .work = PTHREAD_COND_INITIALIZER};
	TAILQ_INIT(&gate->held);
	fs->gate = gate;
	return thread_start(&gate->thread, "gate", run, fs);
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
	pthread_mutex_unlock(&gate->lock);
	thread_join(&gate->thread);
	free(gate);
	fs->gate = NULL;
}
