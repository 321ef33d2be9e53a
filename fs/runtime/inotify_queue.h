/*
 * The inotify events that --inotify has yet to raise. The tree queues them for the changes that the
 * kernel did not ask for, and the thread of fs/handlers/inotify.c raises them in rounds. Without
 * the option `fs->inotify` is NULL, and only the two calls that block may be made.
 */
#pragma once

#include "fs/runtime/node.h"

enum name_change {
	NAME_CREATED,
	NAME_CHANGED,
	NAME_DELETED, /* if the name exists when this is raised, its creation is raised too */
};

struct name_event {
	enum name_change change;
	struct node *directory;
	struct bytes name; /* "." for the root itself; in the queue, a NUL follows it */
	/* Of a deletion: */
	struct node *node; /* what the name led to, or NULL if that was not in memory */
	bool was_directory;
};

/*
 * Copies the event and holds its nodes, unless one that is queued says as much. A directory's
 * deletion must come after those of its entries. It never blocks.
 */
void inotify_enqueue(struct fs *fs, const struct name_event *event);

/*
 * As fs_await_invalidations, and then it blocks until the events so far have been raised. That
 * takes the kernel's locks of files and directories in the live tree, so the request must hold
 * none.
 */
enum error fs_await_notifications(struct fs *fs);

/* For an unmount. Blocks until the thread has left the mount, and keeps it out for a second. */
enum error inotify_pause(struct fs *fs);

/* The rest is for the thread. These three need the file system's lock. */

/* Moves up to `capacity` events into the round, oldest first, and returns how many. */
size_t inotify_take(struct fs *fs, const struct name_event **events, size_t capacity);

/* The deletion of a directory that is queued or in the round, or NULL. */
const struct name_event *inotify_find_deletion(struct fs *fs, const struct node *directory);

/* Frees the events that were taken. Call it once the thread keeps the mount busy no more. */
void inotify_end_round(struct fs *fs);

enum round_start {
	ROUND_BEGUN,
	ROUND_TIMED_OUT,
	ROUND_NEVER, /* the mount is ending */
};

/* These are called without the lock. `timeout_ms` may be -1. */
enum round_start inotify_begin_round(struct fs *fs, int64_t timeout_ms);
enum error inotify_queue_create(struct fs *fs);
void inotify_queue_stop(struct fs *fs);

/* Call it once the thread has ended and no request runs, but before the nodes go. */
void inotify_queue_free(struct fs *fs);
