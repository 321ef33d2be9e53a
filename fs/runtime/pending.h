/*
 * A request from its reading to its reply, and whether its caller still wants that reply.
 *
 * 1. A caller that is being killed is answered at once, since it cannot end before.
 * 2. One that handles a signal to quit gets EINTR, but only if nothing has been changed for it.
 * 3. Any other signal is handled after the reply, as on a local disk.
 * 4. A caller whose signals cannot be seen counts as being killed, a while after its interrupt.
 *
 * libfuse's interrupt callbacks are not used for this: they can run inside their registration, and
 * know nothing of a request that is held back. The reader lists a request before it reads the next,
 * so an interrupt always finds it.
 */
#pragma once

#include <linux/fuse.h>
#include <sys/queue.h>

#include "fs/runtime/caller_signals.h"
#include "fs/runtime/fs.h"
#include "store/base/cancel.h"

/* One thread checks it at a time. None of these calls needs the file system's lock. */
struct pending {
	struct cancel cancel;
	struct fs *fs;
	uint64_t unique;
	pid_t thread;
	bool closing; /* a FLUSH, which a killed process sends as it exits, with no interrupt */
	bool changed;
	enum caller_state state;
	int64_t next_look_ms;
	_Atomic int64_t interrupted_ms; /* or 0 */
	LIST_ENTRY(pending) list;
};

enum error pendings_create(struct fs *fs);
void pendings_free(struct fs *fs);

void pending_begin(struct pending *pending, struct fs *fs, const struct fuse_in_header *header);
void pending_end(struct pending *pending);

/* Makes it the thread's request and the thread's cancel, or with NULL undoes that. */
void pending_enter(struct pending *pending);

/* Begins `copy` as the thread's request, for one that is parked and outlives its handler. */
void pending_park(struct pending *copy);

/* OK while the reply is wanted; else what to reply with. */
enum error pending_check(struct pending *pending);

void pending_interrupt(struct fs *fs, uint64_t unique);

/* Has every wait end soon; see fs_check_ending. */
void pendings_end_all(struct fs *fs);

/* Fails once the mount is ending. It is for the `cancel` of work that outlives its request. */
enum error fs_check_ending(const struct fs *fs);

/* Call it before the thread's request changes anything. From then on it cannot fail with EINTR. */
void fs_mark_request_changed(void);
