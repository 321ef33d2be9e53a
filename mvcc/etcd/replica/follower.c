/*
 * One watch, reopened after any failure. A member that hangs or is cut off looks like a quiet
 * cluster, so after each quiet second the follower asks it for a read that needs a quorum.
 */
#include "mvcc/etcd/replica/follower.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "mvcc/etcd/client/request_limit.h"
#include "mvcc/etcd/replica/feed.h"
#include "mvcc/etcd/replica/remote_authors.h"
#include "mvcc/etcd/replica/state_check.h"
#include "mvcc/history.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"
#include "store/disk/file.h"

#define QUIET_MS 1000
#define CURRENT_FOR_MS 2500 /* a quiet spell and the answer to its probe fit in this */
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

struct follower {
	struct ingest ingest;
	struct dialer *dialer;
	pthread_t thread;
	bool running;
	bool needs_size_limit; /* it has yet to be found behind a proxy */

	/* These are the thread's own. */
	struct feed feed;
	bool watching;
	int64_t heard_at; /* when the watch last delivered, or was known to be current */
	int64_t probed; /* what the latest probe found, if the watch has been quiet since; else 0 */
	int64_t quiet_through; /* the watch had nothing more to bring up to this revision */
	bool is_costly;	       /* the member is reading a backlog, or every key, for us */
	unsigned setbacks;     /* how often in a row that has failed with nothing gained */
	unsigned overtaken;    /* how often in a row a compaction has ended a read of every key */

	pthread_mutex_t append_lock; /* held while revisions are appended; guards `ingest` */
	struct remote_authors remote_authors; /* and this */
	pthread_mutex_t lock;		      /* guards the fields below */
	pthread_cond_t advanced;
	LIST_HEAD(, pending_write) pending_writes;
	struct follower_health health;
	int64_t confirmed_at; /* on the steady clock */
	/* At the replica's revision `held`, its keys were found to be the cluster's at `revision`.
	 */
	struct {
		int64_t held;
		int64_t revision;
	} checked;
};

static struct mvcc *mvcc_of(const struct follower *follower)
{
	return follower->ingest.origin->mvcc;
}

/* Records that a member has reached `revision`, and whether the replica has all of that. */
static void report_progress(struct follower *follower, int64_t revision, bool current)
{
	pthread_mutex_lock(&follower->lock);
	if (revision > follower->health.cluster_revision)
		follower->health.cluster_revision = revision;
	if (current) {
		follower->health.current = true;
		follower->health.last_error[0] = '\0';
		follower->confirmed_at = clock_steady_ms();
	}
	pthread_mutex_unlock(&follower->lock);
	pthread_cond_broadcast(&follower->advanced);
}

static void report_error(struct follower *follower, enum error error)
{
	pthread_mutex_lock(&follower->lock);
	follower->health.current = false;
	(void)snprintf(follower->health.last_error, MESSAGE_SIZE, "%s", error_message(error));
	pthread_mutex_unlock(&follower->lock);
}

/* Releases `append_lock`. After a failure, first deletes the rows that were left staged. */
static enum error end_append(struct follower *follower, enum error error)
{
	const enum error abandoned = error != OK ? replica_abandon(mvcc_of(follower)) : OK;
	pthread_mutex_unlock(&follower->append_lock);
	return abandoned != OK ? abandoned : error;
}

static enum error jump_to(struct follower *follower, int64_t revision)
{
	follower->is_costly = true;
	pthread_mutex_lock(&follower->append_lock);
	return end_append(follower, ingest_snapshot(&follower->ingest, revision,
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
	report_progress(follower, revision, revision == mvcc_revision(mvcc_of(follower)));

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

static void close_watch(struct follower *follower, enum error reason)
{
	feed_close(&follower->feed, &follower->ingest, reason);
	follower->watching = false;
	follower->probed = 0;
}

static enum error handle_cancellation(struct follower *follower,
				      const Etcd__WatchResponse *response)
{
	if (response->compact_revision != 0) {
		close_watch(follower, OK);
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
	TRY(end_append(follower, feed_take(&follower->feed, &follower->ingest, response)));
	follower->heard_at = clock_steady_ms();
	if (!has_events)
		return OK;
	const bool current = mvcc_revision(mvcc_of(follower)) >= follower->feed.revision;
	follower->is_costly &= !current;
	report_progress(follower, follower->feed.revision, current);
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
	report_progress(follower, revision, current);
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
	close_watch(follower, error);
	return error;
}

/* Opens the watch, or handles what it brings within `quiet_ms`. */
static enum error step(struct follower *follower, int64_t quiet_ms)
{
	const int64_t before = mvcc_revision(mvcc_of(follower));
	/* A write waits for the watch, so both use one member. */
	if (follower->watching && !follower->is_costly &&
	    rpc_is_left_behind(follower->ingest.client))
		close_watch(follower, OK);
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

static void *follow(void *context)
{
	struct follower *follower = context;
	for (;;) {
		const enum error error = step(follower, QUIET_MS);
		if (error != OK && (origin_check_refused(follower->ingest.origin) != OK ||
				    !back_off(follower, error)))
			return NULL;
	}
}

/* Whether the replica's keys are no older than `revision`. */
static enum error has_state(struct follower *follower, struct rpc_client *client, int64_t revision,
			    int64_t timeout_ms, bool *has)
{
	const int64_t held = mvcc_revision(mvcc_of(follower));
	struct state_check check = {follower->ingest.origin, follower->ingest.live, client,
				    timeout_ms, held};
	pthread_mutex_lock(&follower->lock);
	if (follower->checked.held == held)
		check.base = follower->checked.revision;
	pthread_mutex_unlock(&follower->lock);
	*has = check.base >= revision;
	if (*has || !origin_skips_revisions(check.origin))
		return OK;
	int64_t found = 0;
	TRY(state_check_run(&check, &found));
	*has = found != 0;
	pthread_mutex_lock(&follower->lock);
	if (*has) {
		follower->checked.held = held;
		follower->checked.revision = found;
	}
	pthread_mutex_unlock(&follower->lock);
	return OK;
}

static enum error catch_up(struct follower *follower)
{
	struct rpc_client *client = follower->ingest.client;
	TRY(step(follower, 0));
	const int64_t target = follower->health.cluster_revision;
	/*
	 * Revisions whose keys are all deleted again would go unnoticed by has_state, so let the
	 * watch deliver first.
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
			TRY(has_state(follower, client, target, 0, &done));
	}
	report_progress(follower, target, true);
	return OK;
}

/* Starts over for as long as that gets further, since the cluster may compact meanwhile. */
static enum error fill(struct follower *follower)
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

static bool is_arrival_of(const struct pending_write *pending, const struct arrival *arrival,
			  bool sees_receipts)
{
	if (arrival->receipt.size > 0 || (pending->receipt.size > 0 && sees_receipts))
		return bytes_equal(pending->receipt, arrival->receipt);
	for (size_t i = 0; i < arrival->count; i++)
		if (pending_write_matches(pending, &arrival->records[i]))
			return true;
	return false;
}

static enum error author_of(struct ingest *ingest, const struct arrival *arrival,
			    struct author *author)
{
	struct follower *follower = CONTAINER_OF(ingest, struct follower, ingest);
	struct pending_write *pending = NULL;
	pthread_mutex_lock(&follower->lock);
	LIST_FOREACH(pending, &follower->pending_writes, link)
		if (is_arrival_of(pending, arrival, !ingest->receipts_denied))
			break;
	if (pending != NULL)
		*author = (struct author){pending->author.uid, action_hold(pending->author.action)};
	if (pending != NULL && arrival->receipt.size > 0)
		atomic_store(&pending->revision, arrival->revision);
	pthread_mutex_unlock(&follower->lock);
	return pending != NULL
		       ? OK
		       : remote_authors_find(&follower->remote_authors, arrival->receipt, author);
}

static enum error recall_staleness(struct follower *follower)
{
	int64_t confirmed_ms = 0;
	const enum error error =
		history_time_of(mvcc_of(follower), mvcc_revision(mvcc_of(follower)), &confirmed_ms);
	if (error != ERR_NOT_FOUND && error != ERR_COMPACTED)
		TRY(error);
	if (confirmed_ms < follower->ingest.origin->confirmed_ms)
		confirmed_ms = follower->ingest.origin->confirmed_ms;
	const int64_t age = clock_wall_ms() - confirmed_ms;
	follower->confirmed_at = clock_steady_ms() - (age > 0 ? age : 0);
	return OK;
}

static enum error fill_and_start(struct follower *follower, const char *store_directory)
{
	struct ingest *ingest = &follower->ingest;
	if (store_directory != NULL &&
	    (ingest->spool_directory = open(store_directory, O_PATH | O_DIRECTORY | O_CLOEXEC)) < 0)
		return fail_errno("cannot open %s", store_directory);
	TRY(view_open(mvcc_of(follower), VIEW_LIVE, 0, &ingest->live));
	TRY(rpc_open(follower->dialer, &ingest->client));
	rpc_set_connect_hook(ingest->client, origin_verify_member, ingest->origin);
	TRY(recall_staleness(follower));

	const enum error error = fill(follower);
	TRY(origin_check_refused(ingest->origin));
	if (error != ERR_UNAVAILABLE || ingest->first_fill)
		TRY(error);
	ingest->first_fill = false;
	if (error == OK) {
		ingest->origin->confirmed_ms = clock_wall_ms();
		TRY(origin_save(ingest->origin));
	}
	errno = pthread_create(&follower->thread, NULL, follow, follower);
	follower->running = errno == 0;
	return follower->running ? OK : fail_errno("cannot start the thread that follows etcd");
}

enum error follower_start(struct origin *origin, struct dialer *dialer,
			  const struct cluster_config *config, struct follower **started)
{
	struct follower *follower = malloc(sizeof *follower);
	if (follower == NULL)
		return ERR_NO_MEMORY;
	*follower = (struct follower){
		.ingest = {.origin = origin,
			   .spool_directory = -1,
			   .first_fill = origin->confirmed_ms == 0,
			   .author_of = author_of},
		.dialer = dialer,
		.needs_size_limit = !config->read_only,
		.append_lock = PTHREAD_MUTEX_INITIALIZER,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.advanced = PTHREAD_COND_INITIALIZER,
		.health.request_size_max = REQUEST_SIZE_DEFAULT,
	};
	const enum error error = fill_and_start(follower, config->store_directory);
	if (error != OK) {
		follower_stop(follower);
		return error;
	}
	*started = follower;
	return OK;
}

void follower_stop(struct follower *follower)
{
	if (follower == NULL)
		return;
	dialer_interrupt(follower->dialer);
	if (follower->running) {
		pthread_join(follower->thread, NULL);
		struct origin *origin = follower->ingest.origin;
		origin->confirmed_ms =
			clock_wall_ms() - (clock_steady_ms() - follower->confirmed_at);
		/* If this fails, the next mount overstates how stale it is. */
		(void)origin_save(origin);
	}
	if (follower->watching)
		close_watch(follower, OK);
	rpc_close(follower->ingest.client);
	file_close(follower->ingest.spool_directory);
	remote_authors_free(&follower->remote_authors);
	if (follower->ingest.live != NULL)
		view_close(follower->ingest.live);
	free(follower);
}

void follower_offer(struct follower *follower, const Etcd__TxnRequest *request, int64_t revision)
{
	if (pthread_mutex_trylock(&follower->append_lock) != 0)
		return;
	const bool is_next = mvcc_revision(mvcc_of(follower)) + 1 == revision;
	if (end_append(follower, is_next ? ingest_own_txn(&follower->ingest, request) : OK) == OK &&
	    is_next)
		report_progress(follower, revision, false);
}

enum error follower_await(struct follower *follower, int64_t revision, int64_t deadline)
{
	pthread_mutex_lock(&follower->lock);
	while (mvcc_revision(mvcc_of(follower)) < revision) {
		const int64_t silent_at =
			rpc_alive_at(follower->ingest.client) + dialer_silence_ms(follower->dialer);
		const int64_t until_ms =
			later_of(deadline, earlier_of(silent_at, deadline + TRANSFER_MS_MAX));
		if (clock_steady_ms() >= until_ms)
			break;
		const struct timespec until = timespec_of_ms(until_ms);
		(void)pthread_cond_clockwait(&follower->advanced, &follower->lock, CLOCK_MONOTONIC,
					     &until);
	}
	enum error error = OK;
	if (mvcc_revision(mvcc_of(follower)) < revision)
		error = fail(ERR_UNAVAILABLE,
			     "the replica has not reached revision %" PRId64 "%s%s", revision,
			     follower->health.last_error[0] != '\0' ? ": " : "",
			     follower->health.last_error);
	pthread_mutex_unlock(&follower->lock);
	return error;
}

enum error follower_await_state(struct follower *follower, struct rpc_client *client,
				int64_t revision, int64_t deadline)
{
	for (;;) {
		const int64_t held = mvcc_revision(mvcc_of(follower));
		if (!origin_skips_revisions(follower->ingest.origin))
			return follower_await(follower, revision, deadline);
		bool has = false;
		TRY(has_state(
			follower, client, revision,
			later_of(deadline - clock_steady_ms(), dialer_silence_ms(follower->dialer)),
			&has));
		if (has)
			return OK;
		TRY(follower_await(follower, held + 1, deadline));
	}
}

void follower_health(struct follower *follower, struct follower_health *health)
{
	pthread_mutex_lock(&follower->lock);
	*health = follower->health;
	const int64_t age = clock_steady_ms() - follower->confirmed_at;
	pthread_mutex_unlock(&follower->lock);
	health->current = health->current &&
			  age < CURRENT_FOR_MS + 2 * dialer_round_trip_ms(follower->dialer);
	health->skipped_keys = atomic_load(&follower->ingest.skipped_keys);
	health->stale_ms = health->current ? 0 : age;
}

bool pending_write_matches(const struct pending_write *pending, const struct record *record)
{
	if (pending->tombstone != record->tombstone ||
	    !key_range_holds(pending->range, record->key))
		return false;
	return record->tombstone ||
	       (record->value.size == pending->value.size &&
		(record->value.blob != 0 ||
		 bytes_equal(pending->value, bytes_of(record->value.data, record->value.size))));
}

void follower_add_pending(struct follower *follower, struct pending_write *pending)
{
	pthread_mutex_lock(&follower->lock);
	LIST_INSERT_HEAD(&follower->pending_writes, pending, link);
	pthread_mutex_unlock(&follower->lock);
}

void follower_remove_pending(struct follower *follower, struct pending_write *pending)
{
	pthread_mutex_lock(&follower->lock);
	LIST_REMOVE(pending, link);
	pthread_mutex_unlock(&follower->lock);
}
