/* The requests that have no reply yet, and what ends their waits. */
#include "fs/runtime/pending_request.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "store/base/cancel.h"
#include "store/base/clock.h"

/* Long enough for work in progress to finish, if the disk is healthy. */
#define ENDING_GRACE_MS 1000
#define UNKNOWN_GRACE_MS 1000

struct pendings {
	pthread_mutex_t lock; /* guards the list; taken last */
	LIST_HEAD(, pending) list;
	_Atomic int64_t ending_ms; /* or 0 */
};

static _Thread_local struct pending *current;

enum error fs_check_ending(const struct fs *fs)
{
	const int64_t ending_ms = atomic_load(&fs->pendings->ending_ms);
	if (ending_ms != 0 && clock_steady_ms() >= ending_ms + ENDING_GRACE_MS)
		return fail(ERR_IO, "the mount has ended");
	return OK;
}

void fs_mark_request_changed(void)
{
	if (current != NULL)
		current->changed = true;
}

static void check_caller(struct pending *pending)
{
	const int64_t interrupted_ms = atomic_load(&pending->interrupted_ms);
	if (pending->state == CALLER_DYING || (interrupted_ms == 0 && !pending->closing))
		return;
	const int64_t now_ms = clock_steady_ms();
	if (now_ms < pending->next_check_ms)
		return;
	pending->next_check_ms = now_ms + CANCEL_POLL_MS;
	const enum caller_state state = caller_state_of(pending->thread);
	if (state == CALLER_DYING || state == CALLER_QUITTING)
		pending->state = state;
	else if (state == CALLER_UNKNOWN && interrupted_ms != 0 &&
		 now_ms >= interrupted_ms + UNKNOWN_GRACE_MS)
		pending->state = CALLER_DYING;
}

enum error pending_check(struct pending *pending)
{
	TRY(fs_check_ending(pending->fs));
	check_caller(pending);
	if (pending->state != CALLER_WAITING && !pending->changed)
		return fail(ERR_INTERRUPTED, "interrupted by a signal");
	/* Not EINTR: a caller that survives after all would retry, and make the change twice. */
	if (pending->state == CALLER_DYING)
		return fail(ERR_UNAVAILABLE,
			    "interrupted by a signal; the change may have been made all the same");
	return OK;
}

static enum error check(struct cancel *cancel)
{
	return pending_check(CONTAINER_OF(cancel, struct pending, cancel));
}

void pending_begin(struct pending *pending, struct fs *fs, const struct fuse_in_header *header)
{
	const bool closing = header->opcode == FUSE_FLUSH;
	*pending = (struct pending){
		.cancel.check = check,
		.fs = fs,
		.unique = header->unique,
		.thread = (pid_t)header->pid,
		.closing = closing,
		.changed = closing, /* the descriptor is gone, so the call cannot be made again */
		.next_check_ms = closing ? clock_steady_ms() + CANCEL_POLL_MS : 0,
	};
	pthread_mutex_lock(&fs->pendings->lock);
	LIST_INSERT_HEAD(&fs->pendings->list, pending, list);
	pthread_mutex_unlock(&fs->pendings->lock);
}

void pending_end(struct pending *pending)
{
	pthread_mutex_lock(&pending->fs->pendings->lock);
	LIST_REMOVE(pending, list);
	pthread_mutex_unlock(&pending->fs->pendings->lock);
}

void pending_enter(struct pending *pending)
{
	current = pending;
	(void)cancel_set(pending != NULL ? &pending->cancel : NULL);
}

void pending_park(struct pending *copy)
{
	struct pendings *pendings = current->fs->pendings;
	pthread_mutex_lock(&pendings->lock);
	*copy = *current;
	LIST_INSERT_HEAD(&pendings->list, copy, list);
	pthread_mutex_unlock(&pendings->lock);
}

void pending_interrupt(struct fs *fs, uint64_t unique)
{
	struct pending *pending;
	pthread_mutex_lock(&fs->pendings->lock);
	LIST_FOREACH(pending, &fs->pendings->list, list)
		if (pending->unique == unique && atomic_load(&pending->interrupted_ms) == 0)
			atomic_store(&pending->interrupted_ms, clock_steady_ms());
	pthread_mutex_unlock(&fs->pendings->lock);
}

void pendings_end_all(struct fs *fs)
{
	if (fs->pendings != NULL && atomic_load(&fs->pendings->ending_ms) == 0)
		atomic_store(&fs->pendings->ending_ms, clock_steady_ms());
}

enum error pendings_create(struct fs *fs)
{
	fs->pendings = malloc(sizeof *fs->pendings);
	if (fs->pendings == NULL)
		return ERR_NO_MEMORY;
	*fs->pendings = (struct pendings){.lock = PTHREAD_MUTEX_INITIALIZER};
	return OK;
}

void pendings_free(struct fs *fs)
{
	free(fs->pendings);
	fs->pendings = NULL;
}
