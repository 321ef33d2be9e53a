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
};

void background_init(struct background *background, const struct mvcc_config *config);
enum error background_start(struct mvcc *mvcc);
/* Does nothing if the thread was never started. */
void background_stop(struct mvcc *mvcc);

/* These two need the keyspace's lock. */

/* Makes the thread look for work. */
void background_wake(struct mvcc *mvcc);
/* Call it after each new revision. It wakes the thread only if that is waiting for one. */
void background_on_revision(struct mvcc *mvcc);
