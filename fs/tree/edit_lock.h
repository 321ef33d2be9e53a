/*
 * The edit lock of a tree on a local store. A small edit runs wholly under the file system's lock,
 * so it finds this one free and leaves it free. A large one gives the file system's lock up between
 * its batches, so that reads go on, and holds this one to make other changes wait.
 *
 * 1. Waiters get it in the order in which they came, so no change overtakes a last close.
 * 2. Its holder may take it again, and must not wait for invalidations: the kernel may first want
 *    to write a mapped page.
 * 3. A transaction's is taken before the live tree's.
 * 4. On a cluster, taking it does nothing. See the cluster lock in edit.h.
 */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "store/base/bytes.h"
#include "store/base/error.h"

struct tree;

/* The file system's lock guards it. */
struct edit_lock {
	uint32_t depth; /* how often its holder has taken it */
	pthread_t holder;
	TAILQ_HEAD(, edit_waiter) waiters;
	/* The holder has given up the file system's lock, and nobody else may catch the tree up. */
	bool paused;
};

/* May block, and then fails if the request is cancelled. */
enum error edit_lock_take(struct tree *tree);
void edit_lock_release(struct tree *tree);

/* Lets the changes that came first finish. Afterwards none is under way until the caller blocks. */
enum error edit_lock_await(struct tree *tree);

/* As fs_block_begin and fs_block_end, for a holder that has left inodes out of date. */
void edit_lock_pause(struct tree *tree);
void edit_lock_resume(struct tree *tree);

/* For the holder, in a long loop: counts a step in `*steps`, and pauses now and then. */
void edit_lock_step(struct tree *tree, size_t *steps);
