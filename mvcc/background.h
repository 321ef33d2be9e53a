/*
 * The keyspace's one thread. It expires leases, enforces the limits on history, drops the past of
 * excluded keys, and finishes the compactions that no caller is waiting for.
 */
#pragma once

#include "mvcc/mvcc.h"
#include "store/base/thread.h"

/* Private to background.c, and guarded by the keyspace's lock. */
struct background {
	int64_t keep_ms; /* these two are from struct mvcc_config, and never change */
	int64_t keep_revisions;
	struct thread thread;
	pthread_cond_t wake;
	bool stopping;
	bool woken; /* since it last looked for work */
	bool waits_for_revision;
	_Atomic size_t holds; /* on automatic compaction */
	/*
	 * Held while that runs, and to add a hold. It comes before all the keyspace's other
	 * locks.
	 */
	pthread_mutex_t retention_lock;
};

void background_init(struct background *background, const struct mvcc_config *config);
enum error background_start(struct mvcc *mvcc);
/* Does nothing if the thread was never started. */
void background_stop(struct mvcc *mvcc);

/*
 * Between these two, the limits on history compact and thin nothing. Holding blocks until what they
 * have begun is on disk, and fails only if the thread's `cancel` does.
 */
enum error background_hold_retention(struct mvcc *mvcc);
void background_release_retention(struct mvcc *mvcc);

/* These two need the keyspace's lock. */

/* Makes the thread look for work. */
void background_wake(struct mvcc *mvcc);
/* Call it after each new revision. It wakes the thread only if that is waiting for one. */
void background_on_revision(struct mvcc *mvcc);
