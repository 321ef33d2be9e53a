/*
 * Invalidating the kernel's cached names, attributes and pages. The caches never time out, so
 * every change that the kernel did not ask for itself has to be followed by an invalidation.
 */
#pragma once

#include "fs/runtime/node.h"

/* These queue an invalidation of a name, or of a node's attributes and pages. They never block. */
void fs_invalidate_entry(struct fs *fs, struct node *directory, struct bytes name);
void fs_invalidate_node(struct fs *fs, struct node *node);

/*
 * As fs_invalidate_node, but it also works while the kernel is still processing the node's lookup.
 */
void fs_invalidate_child(struct fs *fs, struct node *directory, struct bytes name,
			 struct node *node);

/*
 * Blocks until the kernel has dropped all that it cached from before the latest change. Call it
 * before replying to a request that changed keys without going through the tree, or that ended a
 * view. It would deadlock in a request for which the kernel holds the lock of a directory whose
 * names changed. It fails only if it is cancelled, and the invalidations are then sent later.
 */
enum error fs_await_invalidations(struct fs *fs);

/*
 * The notifier is the thread that sends them. Call these without the file system's lock. Between
 * notifier_stop and notifier_free the functions above are safe to call, and send nothing.
 */
enum error notifier_start(struct fs *fs);
void notifier_stop(struct fs *fs);
void notifier_free(struct fs *fs);
