/*
 * One watch, reopened after any failure. A member that hangs or is cut off looks like a quiet
 * cluster, so after each quiet second the follower asks it for a read that needs a quorum.
 */
#include <stdio.h>

#include "mvcc/etcd/client/request_limit.h"
#include "mvcc/etcd/replica/follower_internal.h"
#include "store/base/clock.h"

#define QUIET_MS 1000
#define RETRY_MS 100
#define RETRY_REFUSED_MS 1000
#define RETRY_MS_MAX 30000
#define PROBE_MS 4000
#define PROBE_DOUBLINGS_MAX 3
#define SETBACKS_MAX 16
#define STUCK_MS 30000 /* for a watch to stay silent while the cluster is ahead */
#define RECHECK_MS 150 /* etcd serves a watch that is behind every 100 ms */

/* etcd reads all of a watch's backlog for each thousand revisions that it sends. */
#define FIRST_FILL_REVISIONS 20000

static void report_error(struct follower *follower, enum error error)
{
	pthread_mutex_lock(&follower->lock);
	follower->health.current = false;
	(void)snprintf(follower->health.last_error, MESSAGE_SIZE, "%s", error_message(error));
	pthread_mutex_unlock(&follower->lock);
}

static enum error jump_to(struct follower *follower, int64_t revision)
{
	follower->is_costly = true;
	pthread_mutex_lock(&follower->append_lock);
	return follower_end_append(follower, ingest_snapshot(&follower->ingest, revision,
							     revision <= follower->quiet_through));
}

/* The oldest revision keeps the most history, but the next compaction takes it away. */
static enum error jump_past_compaction(struct follower *follower, int64_t compacted)
{
	const int64_t newest = later_of(compacted, follower->health.cluster_revision);
	const enum error error = jump_to(follower, follower->overtaken < 2 ? compacted : newest);
	follower->overtaken = error == ERR_COMPACTED ? follower->overtaken + 1 : 0;
	return error;
}

/* Giving up on a member that is busy with our backlog would only make it start over. */
static enum error probe(struct follower *follower, int64_t *revision)
{
	const bool is_filling = follower->ingest.first_fill && follower->watching;
	const uint64_t doublings =
		is_filling ? PROBE_DOUBLINGS_MAX : smaller(follower->setbacks, PROBE_DOUBLINGS_MAX);
	return origin_probe(follower->ingest.origin, follower->ingest.client,
			    follower->watching ? PROBE_MS << doublings : PROBE_MS, revision);
}

static enum error learn_size_limit(struct follower *follower)
{
	struct ingest *ingest = &follower->ingest;
	uint64_t limit = 0;
	bool is_proxy = false;
	TRY(request_limit_ask(ingest->client, &limit, &is_proxy));
	if (is_proxy) {
		atomic_store(&ingest->origin->behind_proxy, true);
		if (!follower->needs_size_limit)
			return OK;
		TRY(request_limit_try(ingest->client, ingest->origin->range.key, &limit));
		follower->needs_size_limit = false;
	}
	pthread_mutex_lock(&follower->lock);
	follower->health.request_size_max = limit;
	pthread_mutex_unlock(&follower->lock);
	return OK;
}

static enum error open_watch(struct follower *follower)
{
	struct ingest *ingest = &follower->ingest;
	int64_t revision = 0;
	TRY(probe(follower, &revision));
	TRY(learn_size_limit(follower));
	follower_report_progress(follower, revision, revision == mvcc_revision(mvcc_of(follower)));

	ingest->sides_denied = ingest->receipts_denied = false;
	if (mvcc_revision(mvcc_of(follower)) == 1 && revision > FIRST_FILL_REVISIONS + 1) {
		const enum error error = jump_to(follower, revision - FIRST_FILL_REVISIONS);
		if (error != ERR_COMPACTED)
			TRY(error);
	}

	/*
	 * etcd 3.4 drops the deletes of the very revision that it compacts at, and lets a watch
	 * start there. Starting one early rounds that into a refusal. A replica that is current has
	 * nothing to miss, and would only wait for etcd's next round of late watchers.
	 */
	const int64_t held = mvcc_revision(mvcc_of(follower));
	TRY(feed_open(&follower->feed, ingest, held >= revision ? held + 1 : held));
	follower->watching = true;
	follower->is_costly = held < revision;
	follower->heard_at = clock_steady_ms();
	return OK;
}

void follower_close_watch(struct follower *follower, enum error reason)
{
	feed_close(&follower->feed, &follower->ingest, reason);
	follower->watching = false;
	follower->probed = 0;
}

static enum error handle_cancellation(struct follower *follower,
				      const Etcd__WatchResponse *response)
{
	if (response->compact_revision != 0) {
		follower_close_watch(follower, OK);
		return jump_past_compaction(follower, response->compact_revision);
	}
	return strstr(response->cancel_reason, "permission denied") != NULL
		       ? fail(ERR_DENIED, "etcd's role may not watch the mounted keys")
		       : fail(ERR_UNAVAILABLE, "etcd ended the watch");
}

/* Frees the response. */
static enum error take_response(struct follower *follower, Etcd__WatchResponse *response)
{
	if (response->compact_revision != 0 || response->canceled) {
		const enum error error = handle_cancellation(follower, response);
		rpc_free(response);
		return error;
	}
	const bool has_events = response->n_events > 0;
	follower->probed = 0;
	pthread_mutex_lock(&follower->append_lock);
	TRY(follower_end_append(follower, feed_take(&follower->feed, &follower->ingest, response)));
	follower->heard_at = clock_steady_ms();
	if (!has_events)
		return OK;
	const bool current = mvcc_revision(mvcc_of(follower)) >= follower->feed.revision;
	follower->is_costly &= !current;
	follower_report_progress(follower, follower->feed.revision, current);
	return OK;
}

static enum error probe_quiet_member(struct follower *follower, int64_t quiet_ms)
{
	struct origin *origin = follower->ingest.origin;
	int64_t revision = 0;
	TRY(probe(follower, &revision));
	if (!rpc_stream_is_open(follower->ingest.client))
		return fail(ERR_UNAVAILABLE, "the connection to etcd was lost");
	const bool current =
		follower->feed.events.size == 0 &&
		(origin_skips_revisions(origin) || revision <= mvcc_revision(origin->mvcc));
	follower_report_progress(follower, revision, current);
	if (current)
		follower->heard_at = clock_steady_ms();
	/* What the probe before this one found has had a whole quiet spell to arrive. */
	if (current && quiet_ms >= QUIET_MS && follower->probed != 0) {
		follower->quiet_through = follower->probed;
		follower->is_costly = false;
		follower->setbacks = 0;
	}
	follower->probed = revision;
	if (clock_steady_ms() - follower->heard_at > STUCK_MS)
		return fail(ERR_UNAVAILABLE, "etcd's watch has stopped delivering");
	return OK;
}

static enum error give_up_watch(struct follower *follower, enum error error)
{
	report_error(follower, error);
	follower_close_watch(follower, error);
	return error;
}

/* Opens the watch, or handles what it brings within `quiet_ms`. */
static enum error step(struct follower *follower, int64_t quiet_ms)
{
	const int64_t before = mvcc_revision(mvcc_of(follower));
	/* A write waits for the watch, so both use one member. */
	if (follower->watching && !follower->is_costly &&
	    rpc_is_left_behind(follower->ingest.client))
		follower_close_watch(follower, OK);
	enum error error = OK;
	if (follower->watching) {
		Etcd__WatchResponse *response = NULL;
		error = rpc_stream_next(follower->ingest.client, quiet_ms, (void **)&response);
		if (error == OK)
			error = take_response(follower, response);
		else if (error == ERR_WOULD_BLOCK)
			error = probe_quiet_member(follower, quiet_ms);
	} else {
		error = open_watch(follower);
	}
	if (mvcc_revision(mvcc_of(follower)) > before)
		follower->setbacks = 0;
	return error == OK ? OK : give_up_watch(follower, error);
}

/* Waits ever longer before it repeats what may have overloaded the member. False to stop. */
static bool back_off(struct follower *follower, enum error error)
{
	const bool passing = error == ERR_UNAVAILABLE || error == ERR_COMPACTED;
	int64_t ms = passing ? RETRY_MS : RETRY_REFUSED_MS;
	if (follower->is_costly) {
		ms = earlier_of(ms << follower->setbacks, RETRY_MS_MAX);
		follower->setbacks += follower->setbacks < SETBACKS_MAX;
		follower->is_costly = false;
	}
	return dialer_pause(follower->dialer, ms);
}

void *follower_run(void *context)
{
	struct follower *follower = context;
	for (;;) {
		const enum error error = step(follower, QUIET_MS);
		if (error != OK && (origin_check_refused(follower->ingest.origin) != OK ||
				    !back_off(follower, error)))
			return NULL;
	}
}

static enum error catch_up(struct follower *follower)
{
	struct rpc_client *client = follower->ingest.client;
	TRY(step(follower, 0));
	const int64_t target = follower->health.cluster_revision;
	/*
	 * Revisions whose keys are all deleted again would go unnoticed by follower_has_state, so
	 * let the watch deliver first.
	 */
	if (mvcc_revision(mvcc_of(follower)) < target)
		TRY(step(follower, RECHECK_MS + dialer_round_trip_ms(follower->dialer)));
	int64_t moved_at = clock_steady_ms();
	for (bool done = mvcc_revision(mvcc_of(follower)) >= target; !done;) {
		TRY(step(follower, RECHECK_MS));
		const bool was_quiet = follower->probed != 0;
		if (!was_quiet)
			moved_at = clock_steady_ms();
		if (clock_steady_ms() - moved_at > STUCK_MS)
			return give_up_watch(follower, fail(ERR_UNAVAILABLE,
							    "etcd's watch has stopped delivering"));
		if (was_quiet || mvcc_revision(mvcc_of(follower)) >= target)
			TRY(follower_has_state(follower, client, target, 0, &done));
	}
	follower_report_progress(follower, target, true);
	return OK;
}

/* Starts over for as long as that gets further, since the cluster may compact meanwhile. */
enum error follower_fill(struct follower *follower)
{
	for (int without_progress = 0;;) {
		const int64_t before = mvcc_revision(mvcc_of(follower));
		const bool answered_before = follower->health.cluster_revision > 0;
		const enum error error = catch_up(follower);
		if (error != ERR_UNAVAILABLE && error != ERR_COMPACTED && error != ERR_FILE_TOO_BIG)
			return error;
		without_progress =
			mvcc_revision(mvcc_of(follower)) > before ? 0 : without_progress + 1;
		if (without_progress == 3 ||
		    (!answered_before && follower->health.cluster_revision == 0) ||
		    !back_off(follower, error))
			return error;
	}
}
