/* The keyspace's one thread. With nothing due it sleeps, and only a new revision wakes it. */
#include "mvcc/background.h"

#include <errno.h>
#include <signal.h>

#include "store/base/clock.h"

#define RETENTION_INTERVAL_MS 200 /* each automatic compaction costs a flush */
#define RETRY_MS 1000
#define LONGEST_SLEEP_MS 3600000 /* the steady clock stands still during a suspend */

/* When the limits on history are looked at next. */
struct retention {
	int64_t due_ms; /* on the steady clock */
	int64_t seen;	/* if `due_ms` is NEVER: once the revision is no longer this */
};

static int64_t earlier(int64_t a, int64_t b)
{
	return a < b ? a : b;
}

void background_wake(struct mvcc *mvcc)
{
	mvcc->upkeep.called = true;
	mvcc->upkeep.awaits_revision = false;
	(void)pthread_cond_signal(&mvcc->upkeep.wake);
}

static enum error enforce_retention(struct mvcc *mvcc, struct retention *retention)
{
	const int64_t latest = mvcc_revision(mvcc);
	const int64_t floor = mvcc_compact_revision(mvcc) > 1 ? mvcc_compact_revision(mvcc) : 1;
	const int64_t by_count = latest - mvcc->keep_revisions;
	struct aged aged = {by_count, 0};
	if (mvcc->keep_ms > 0)
		TRY(age_find(mvcc, mvcc->keep_ms, &aged));
	const int64_t target = earlier(aged.revision, by_count);
	/* Someone else may have compacted further meanwhile. */
	const enum error error = target > floor ? compaction_schedule(mvcc, target) : OK;
	TRY(error == ERR_COMPACTED ? OK : error);

	int64_t wait_ms = RETENTION_INTERVAL_MS;
	if (target <= floor && floor >= by_count) {
		*retention = (struct retention){NEVER, latest};
		return OK;
	}
	if (target <= floor)
		wait_ms = earlier(aged.wait_ms, LONGEST_SLEEP_MS);
	retention->due_ms = clock_steady_ms() +
			    (wait_ms > RETENTION_INTERVAL_MS ? wait_ms : RETENTION_INTERVAL_MS);
	return OK;
}

/* Does what is due, and returns when there will be more. A failure is tried again later. */
static int64_t work(struct mvcc *mvcc, struct retention *retention, int64_t next_expiry_ms)
{
	const int64_t now = clock_steady_ms();
	if (next_expiry_ms <= now)
		(void)lease_expire(mvcc);
	if (retention->seen != NEVER && retention->due_ms == NEVER &&
	    retention->seen != mvcc_revision(mvcc))
		retention->due_ms = now + RETENTION_INTERVAL_MS;
	if (retention->due_ms <= now && enforce_retention(mvcc, retention) != OK)
		retention->due_ms = now + RETRY_MS;
	bool more = false;
	if (compaction_step(mvcc, &more) != OK)
		return earlier(retention->due_ms, now + RETRY_MS);
	return more ? now : retention->due_ms;
}

static void *run(void *context)
{
	struct mvcc *mvcc = context;
	const bool limited = mvcc->keep_ms > 0 || mvcc->keep_revisions > 0;
	struct retention retention = {limited ? 0 : NEVER, limited ? 0 : NEVER};
	keyspace_lock(mvcc);
	while (!mvcc->upkeep.stopping) {
		const int64_t next_expiry_ms = mvcc->upkeep.next_expiry_ms;
		mvcc->upkeep.called = false;
		keyspace_unlock(mvcc);
		int64_t due_ms = work(mvcc, &retention, next_expiry_ms);
		keyspace_lock(mvcc);

		due_ms = earlier(due_ms, mvcc->upkeep.next_expiry_ms);
		const bool awaits = limited && retention.due_ms == NEVER;
		if (mvcc->upkeep.called || due_ms <= clock_steady_ms() ||
		    (awaits && retention.seen != mvcc->head.revision))
			continue;
		mvcc->upkeep.awaits_revision = awaits;
		const struct timespec deadline = timespec_of_ms(due_ms);
		if (due_ms == NEVER)
			(void)pthread_cond_wait(&mvcc->upkeep.wake, &mvcc->lock);
		else
			(void)pthread_cond_clockwait(&mvcc->upkeep.wake, &mvcc->lock,
						     CLOCK_MONOTONIC, &deadline);
	}
	keyspace_unlock(mvcc);
	return NULL;
}

enum error background_start(struct mvcc *mvcc)
{
	sigset_t all;
	sigset_t before;
	/* Signals are the program's business, but a fault has to reach the thread that made it. */
	(void)sigfillset(&all);
	(void)sigdelset(&all, SIGBUS);
	(void)sigdelset(&all, SIGSEGV);
	(void)pthread_sigmask(SIG_BLOCK, &all, &before);
	const int number = pthread_create(&mvcc->upkeep.thread, NULL, run, mvcc);
	(void)pthread_sigmask(SIG_SETMASK, &before, NULL);
	mvcc->upkeep.running = number == 0;
	errno = number;
	return number == 0 ? OK : fail_errno("cannot start a thread");
}

void background_stop(struct mvcc *mvcc)
{
	if (!mvcc->upkeep.running)
		return;
	keyspace_lock(mvcc);
	mvcc->upkeep.stopping = true;
	background_wake(mvcc);
	keyspace_unlock(mvcc);
	(void)pthread_join(mvcc->upkeep.thread, NULL);
}
