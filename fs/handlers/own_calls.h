/*
 * The replies to the calls that the daemon makes on its own mount, to raise inotify events.
 *
 * 1. The requests of one thread are its own. None of them reaches a handler that changes anything.
 * 2. To be made, a name must be missing, and to be removed it must exist. So the thread can have
 *    the lookup of one name answered as it was before the change. The kernel may not cache that
 *    answer, so no other program sees it.
 */
#pragma once

#include "fs/runtime/node.h"

/* One name as it was before a change. It borrows all that it points to. */
struct former_name {
	struct node *directory; /* NULL for none */
	struct bytes name;
	struct node *node; /* NULL if the name was missing */
	bool was_given;	   /* a lookup has been answered with it */
};

/* Guarded by the file system's lock. */
struct own_calls {
	pid_t thread;	 /* 0 for none */
	bool recognized; /* a statfs(2) of that thread has arrived */
	struct former_name former;
	struct fuse_lowlevel_ops plain; /* the handlers for everyone else */
};

/* Puts its handlers in front of those in the table. */
void add_own_call_handlers(struct own_calls *calls, struct fuse_lowlevel_ops *table);

/* A node for a deleted file or directory that was not in memory. NULL without memory. */
struct node *stand_in_new(struct fs *fs, bool is_directory);
