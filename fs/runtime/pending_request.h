/*
 * A request that has no reply yet, and whether its caller still wants one.
 *
 * 1. A caller that is being killed is answered at once, since it cannot exit before it has a reply.
 * 2. A caller that has a handler for a signal such as SIGINT gets EINTR, but only if the request
 *    has changed nothing yet.
 * 3. Any other signal is handled after the reply, as on a local disk.
 * 4. If a caller's signals cannot be read, it counts as killed one second after its interrupt.
 * 5. A wait for an etcd cluster is the exception to 1 and 2. It lasts until the change is decided
 *    or has timed out, which takes under 5 s for each change. To give up sooner would
 *    drop a killed writer's last save, and leave in doubt a change that is about to be confirmed.
 *
 * libfuse's interrupt callbacks are not used for this: they can run during their own registration,
 * and know nothing of a request that the backlog gate holds. The reader thread registers each
 * request before it reads the next, so an interrupt always finds its request.
 */
#pragma once

#include <linux/fuse.h>
#include <sys/queue.h>

#include "fs/runtime/caller_signals.h"
#include "fs/runtime/fs.h"
#include "store/base/cancel.h"

/* Only one thread at a time may check it. No function here needs the file system's lock. */
struct pending {
	struct cancel cancel;
	struct fs *fs;
	uint64_t unique;
	pid_t thread;
	bool closing; /* a FLUSH, which a killed process sends as it exits, with no interrupt */
	bool changed;
	enum caller_state state;
	int64_t next_check_ms;
	_Atomic int64_t interrupted_ms; /* or 0 */
	LIST_ENTRY(pending) list;
};

enum error pendings_create(struct fs *fs);
void pendings_free(struct fs *fs);

void pending_begin(struct pending *pending, struct fs *fs, const struct fuse_in_header *header);
void pending_end(struct pending *pending);

/* Makes it the calling thread's current request and its `cancel`. NULL clears both. */
void pending_enter(struct pending *pending);

/* Registers a copy of the thread's request, for one that is parked and outlives its handler. */
void pending_park(struct pending *copy);

/* OK while the caller wants the reply. Otherwise the error to reply with. */
enum error pending_check(struct pending *pending);

void pending_interrupt(struct fs *fs, uint64_t unique);

/* The mount is ending: after a short grace period, every wait fails. */
void pendings_end_all(struct fs *fs);

/* Fails once the mount is ending. It is for the `cancel` of work that outlives its request. */
enum error fs_check_ending(const struct fs *fs);

/* Call it before the thread's request changes anything. From then on it cannot fail with EINTR. */
void fs_mark_request_changed(void);
