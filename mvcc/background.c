/* The keyspace's one thread. With nothing due and nothing excluded, it sleeps until it is woken. */
#include "mvcc/background.h"

#include "mvcc/exclusion.h"
#include "mvcc/history_time.h"
#include "mvcc/keyspace.h"
#include "mvcc/thinning.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"
#include "store/base/numbers.h"

#define RETENTION_INTERVAL_MS 200 /* each automatic compaction costs a flush */
#define THINNING_INTERVAL_MS 1000 /* and choosing the points costs a search for each period */
#define EXCLUSION_INTERVAL_MS 1000
#define RETRY_MS 1000
#define LONGEST_SLEEP_MS 3600000 /* the steady clock stands still during a suspend */

/* When the limits on history are looked at next. */
struct retention {
	int64_t due_ms; /* on the steady clock */
	int64_t seen;	/* the revision at the last look, or NEVER; a new one brings the next look
			   near */
};

void background_init(struct background *background, const struct mvcc_config *config)
{
	*background = (struct background){.keep_ms = config->keep_ms,
					  .keep_revisions = config->keep_revisions,
					  .wake = PTHREAD_COND_INITIALIZER,
					  .retention_lock = PTHREAD_MUTEX_INITIALIZER};
}

void background_wake(struct mvcc *mvcc)
{
	mvcc->background.woken = true;
	mvcc->background.waits_for_revision = false;
	(void)pthread_cond_signal(&mvcc->background.wake);
}

void background_on_revision(struct mvcc *mvcc)
{
	if (mvcc->background.waits_for_revision)
		background_wake(mvcc);
}

static int64_t retention_interval_ms(const struct mvcc *mvcc)
{
	return thinning_is_on(mvcc) ? THINNING_INTERVAL_MS : RETENTION_INTERVAL_MS;
}

static enum error enforce_retention(struct mvcc *mvcc, struct retention *retention)
{
	const int64_t latest = mvcc_revision(mvcc);
	const int64_t floor = mvcc_compact_revision(mvcc) > 1 ? mvcc_compact_revision(mvcc) : 1;
	const int64_t by_count = latest - mvcc->background.keep_revisions;
	struct aged aged = {by_count, 0};
	if (mvcc->background.keep_ms > 0)
		TRY(history_find_aged(mvcc, mvcc->background.keep_ms, &aged));
	const int64_t target = earlier_of(aged.revision, by_count);
	/* Someone else may have compacted further meanwhile. */
	const enum error error =
		target > floor ? compaction_schedule(mvcc, target) : compaction_thin(mvcc);
	TRY(error == ERR_COMPACTED ? OK : error);

	const int64_t wait_ms = target > floor ? 0 : earlier_of(aged.wait_ms, LONGEST_SLEEP_MS);
	const bool is_over = target <= floor && floor >= by_count;
	*retention = (struct retention){
		is_over ? NEVER
			: clock_steady_ms() + later_of(wait_ms, retention_interval_ms(mvcc)),
		latest};
	return OK;
}

static enum error enforce_unless_held(struct mvcc *mvcc, struct retention *retention)
{
	struct background *background = &mvcc->background;
	(void)pthread_mutex_lock(&background->retention_lock);
	const enum error error =
		background->holds > 0 ? ERR_BUSY : enforce_retention(mvcc, retention);
	(void)pthread_mutex_unlock(&background->retention_lock);
	return error;
}

enum error background_hold_retention(struct mvcc *mvcc)
{
	TRY(cancel_lock(&mvcc->background.retention_lock));
	mvcc->background.holds++;
	(void)pthread_mutex_unlock(&mvcc->background.retention_lock);
	return OK;
}

void background_release_retention(struct mvcc *mvcc)
{
	mvcc->background.holds--;
}

/* Does what is due, and returns when there will be more. A failure is tried again later. */
static int64_t work(struct mvcc *mvcc, struct retention *retention, int64_t next_expiry_ms)
{
	const int64_t now = clock_steady_ms();
	if (next_expiry_ms <= now)
		(void)lease_expire(mvcc);
	if (retention->seen != NEVER && retention->seen != mvcc_revision(mvcc))
		*retention = (struct retention){
			earlier_of(retention->due_ms, now + retention_interval_ms(mvcc)), NEVER};
	if (retention->due_ms <= now && enforce_unless_held(mvcc, retention) != OK)
		*retention = (struct retention){now + RETRY_MS, NEVER};
	bool more = false;
	if (compaction_step(mvcc, &more) != OK)
		return earlier_of(retention->due_ms, now + RETRY_MS);
	return more ? now : retention->due_ms;
}

/* Needs the keyspace's lock. Returns when to call it again. */
static int64_t ask_for_exclusion(struct mvcc *mvcc, int64_t due_ms)
{
	const int64_t now = clock_steady_ms();
	if (!mvcc_has_exclusions(mvcc))
		return NEVER;
	if (due_ms != NEVER && due_ms > now)
		return due_ms;
	compaction_request_exclusion(mvcc);
	return now + EXCLUSION_INTERVAL_MS;
}

static void *run(void *context)
{
	struct mvcc *mvcc = context;
	const bool limited = mvcc->background.keep_ms > 0 || mvcc->background.keep_revisions > 0;
	struct retention retention = {limited ? 0 : NEVER, NEVER};
	int64_t exclusion_ms = NEVER;
	keyspace_lock(mvcc);
	while (!mvcc->background.stopping) {
		exclusion_ms = ask_for_exclusion(mvcc, exclusion_ms);
		const int64_t next_expiry_ms = lease_next_expiry_ms(mvcc);
		mvcc->background.woken = false;
		keyspace_unlock(mvcc);
		int64_t due_ms = work(mvcc, &retention, next_expiry_ms);
		keyspace_lock(mvcc);

		due_ms = earlier_of(earlier_of(due_ms, exclusion_ms), lease_next_expiry_ms(mvcc));
		const bool waits = retention.seen != NEVER;
		if (mvcc->background.woken || due_ms <= clock_steady_ms() ||
		    (waits && retention.seen != mvcc->head.revision))
			continue;
		mvcc->background.waits_for_revision = waits;
		const struct timespec deadline = timespec_of_ms(due_ms);
		if (due_ms == NEVER)
			(void)pthread_cond_wait(&mvcc->background.wake, &mvcc->lock);
		else
			(void)pthread_cond_clockwait(&mvcc->background.wake, &mvcc->lock,
						     CLOCK_MONOTONIC, &deadline);
	}
	keyspace_unlock(mvcc);
	return NULL;
}

enum error background_start(struct mvcc *mvcc)
{
	return thread_start(&mvcc->background.thread, "revfs-keyspace", run, mvcc);
}

void background_stop(struct mvcc *mvcc)
{
	if (!mvcc->background.thread.started)
		return;
	keyspace_lock(mvcc);
	mvcc->background.stopping = true;
	background_wake(mvcc);
	keyspace_unlock(mvcc);
	thread_join(&mvcc->background.thread);
}
