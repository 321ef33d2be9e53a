/*
 * The cluster lock. An edit holds it while it waits for the cluster, so that the next one does not
 * build on a tree that is about to change. It does nothing for any tree but a replica's live one.
 *
 * 1. Edits that keep to different inodes hold it together. Any other holds it alone.
 * 2. Waiters get it in the order in which they came.
 * 3. The tree is caught up only while nobody holds it. So once a revision has arrived that no
 * holder can have made, the next edit waits until all have finished.
 */
#pragma once

#include <semaphore.h>
#include <sys/queue.h>

#include "store/base/bytes.h"

struct inode;
struct tree;

/* What an edit keeps to. With no `inode`, it may change anything. */
struct edit_scope {
	const struct inode *inode; /* a file; or a directory, with a new entry in it */
	struct bytes removed; /* unless it is empty, the encoded name of a file in that directory */
};

/* One holder or waiter. Set `scope`, and zero the rest. */
struct cluster_ticket {
	struct edit_scope scope;
	const struct inode *claims[2]; /* the first is NULL if it holds the lock alone */
	int64_t began_at;	       /* the replica's revision when it got the lock */
	sem_t granted;
	TAILQ_ENTRY(cluster_ticket) queue;
};

/* The file system's lock guards it. */
struct cluster_lock {
	TAILQ_HEAD(, cluster_ticket) holders;
	TAILQ_HEAD(, cluster_ticket) waiters;
	uint64_t own_revisions; /* bit N: the inodes reflect the revision N + 1 after the tree's */
};

void cluster_lock_init(struct cluster_lock *lock);

static inline bool cluster_lock_is_held(const struct cluster_lock *lock)
{
	return !TAILQ_EMPTY(&lock->holders);
}

/* May block. */
void cluster_lock_take(struct tree *tree, struct cluster_ticket *ticket);
void cluster_lock_release(struct tree *tree, struct cluster_ticket *ticket);

/* Lets the edits that came first finish, and the tree catch up. May block. */
void cluster_lock_await(struct tree *tree);

/* For a holder that has made `revision`, and updated every inode that this affects. */
void cluster_lock_note_own(struct tree *tree, int64_t revision);
