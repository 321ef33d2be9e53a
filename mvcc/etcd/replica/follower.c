/*
 * One watch, reopened after any failure. A member that hangs or is cut off looks like a quiet
 * cluster, so after each quiet second the follower asks it for a read that needs a quorum.
 */
#include "mvcc/etcd/replica/follower.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "mvcc/etcd/replica/ingest.h"
#include "mvcc/history.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

#define QUIET_MS 1000
#define CURRENT_FOR_MS 2500 /* a quiet spell and the answer to its probe fit in this */
#define RETRY_MS 100
#define RETRY_REFUSED_MS 1000
#define STUCK_MS 30000 /* for a watch to stay silent while the cluster is ahead */
#define RECHECK_MS 150 /* etcd serves a watch that is behind every 100 ms */

/* etcd reads all of a watch's backlog for each thousand revisions that it sends. */
#define FIRST_FILL_REVISIONS 20000

struct follower {
	struct ingest ingest;
	struct dialer *dialer;
	pthread_t thread;
	bool running;
	bool watching;
	int64_t heard_at; /* when the watch last delivered, or was known to be current */

	pthread_mutex_t append_lock; /* held while revisions are appended; guards `ingest` */
	pthread_mutex_t lock;	     /* guards the fields below */
	pthread_cond_t advanced;
	LIST_HEAD(, pending_write) pending_writes;
	struct follower_health health;
	int64_t confirmed_at; /* on the steady clock */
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
	pthread_mutex_lock(&follower->append_lock);
	return end_append(follower, ingest_snapshot(&follower->ingest, revision));
}

static enum error open_watch(struct follower *follower)
{
	struct ingest *ingest = &follower->ingest;
	int64_t revision = 0;
	TRY(origin_probe(ingest->origin, ingest->client, 0, &revision));
	const uint64_t request_size_max = rpc_request_size_max(ingest->client);
	pthread_mutex_lock(&follower->lock);
	follower->health.request_size_max = request_size_max;
	pthread_mutex_unlock(&follower->lock);
	report_progress(follower, revision, revision == mvcc_revision(mvcc_of(follower)));

	ingest->sides_denied = false;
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
	Etcd__WatchRequest__Create create = ETCD__WATCH_REQUEST__CREATE__INIT;
	create.key = binary_of_bytes(ingest->origin->range.key);
	create.range_end = binary_of_bytes(ingest->origin->range.end);
	create.start_revision = held >= revision ? held + 1 : held;
	Etcd__WatchRequest request = ETCD__WATCH_REQUEST__INIT;
	request.create = &create;
	const struct rpc_call call = {
		.method = METHOD_WATCH,
		.request = &request.base,
		.reply_type = &etcd__watch_response__descriptor,
	};
	TRY(rpc_stream_open(ingest->client, &call));
	follower->watching = true;
	follower->heard_at = clock_steady_ms();
	return OK;
}

static void close_watch(struct follower *follower)
{
	rpc_stream_close(follower->ingest.client);
	follower->watching = false;
}

static enum error take_response(struct follower *follower, const Etcd__WatchResponse *response)
{
	if (response->compact_revision != 0) {
		close_watch(follower);
		return jump_to(follower, response->compact_revision);
	}
	if (response->canceled)
		return strstr(response->cancel_reason, "permission denied") != NULL
			       ? fail(ERR_DENIED, "etcd's role may not watch the mounted keys")
			       : fail(ERR_UNAVAILABLE, "etcd ended the watch");
	follower->heard_at = clock_steady_ms();
	pthread_mutex_lock(&follower->append_lock);
	TRY(end_append(follower,
		       ingest_events(&follower->ingest, response->events, response->n_events)));
	const int64_t revision = response->header->revision;
	report_progress(follower, revision, mvcc_revision(mvcc_of(follower)) >= revision);
	return OK;
}

static enum error probe_quiet_member(struct follower *follower)
{
	struct origin *origin = follower->ingest.origin;
	int64_t revision = 0;
	TRY(origin_probe(origin, follower->ingest.client, 0, &revision));
	const bool current = origin_has_prefix(origin) || revision <= mvcc_revision(origin->mvcc);
	report_progress(follower, revision, current);
	if (current)
		follower->heard_at = clock_steady_ms();
	if (clock_steady_ms() - follower->heard_at > STUCK_MS)
		return fail(ERR_UNAVAILABLE, "etcd's watch has stopped delivering");
	return OK;
}

/* Opens the watch, or handles what it brings within `quiet_ms`. */
static enum error step(struct follower *follower, int64_t quiet_ms)
{
	enum error error = OK;
	if (follower->watching) {
		Etcd__WatchResponse *response = NULL;
		error = rpc_stream_next(follower->ingest.client, quiet_ms, (void **)&response);
		if (error == OK)
			error = take_response(follower, response);
		else if (error == ERR_WOULD_BLOCK)
			error = probe_quiet_member(follower);
		rpc_free(response);
	} else {
		error = open_watch(follower);
	}
	if (error == OK)
		return OK;
	report_error(follower, error);
	close_watch(follower);
	return error;
}

static void *follow(void *context)
{
	struct follower *follower = context;
	for (;;) {
		const enum error error = step(follower, QUIET_MS);
		if (error == OK)
			continue;
		const bool passing = error == ERR_UNAVAILABLE || error == ERR_COMPACTED;
		if (origin_check_refused(follower->ingest.origin) != OK ||
		    !dialer_pause(follower->dialer, passing ? RETRY_MS : RETRY_REFUSED_MS))
			return NULL;
	}
}

/*
 * Whether the replica's keys are no older than `revision`. Under a prefix, no event may ever say
 * so, and etcd 3.4 answers a request for progress ahead of the events. But if no key in the prefix
 * is newer than the replica and there are as many, they are the same keys.
 */
static enum error has_state(struct follower *follower, struct rpc_client *client, int64_t revision,
			    int64_t timeout_ms, bool *has)
{
	struct mvcc_status status;
	*has = mvcc_revision(mvcc_of(follower)) >= revision;
	if (*has || !origin_has_prefix(follower->ingest.origin))
		return OK;
	mvcc_status(mvcc_of(follower), &status);
	Etcd__RangeRequest request = range_request_of(follower->ingest.origin->range);
	request.min_mod_revision = status.revision + 1;
	request.keys_only = true;
	request.limit = 1;
	Etcd__RangeResponse *reply = NULL;
	TRY(rpc_range(client, &request, timeout_ms, &reply));
	*has = reply->n_kvs == 0 && (uint64_t)reply->count == status.keys;
	rpc_free(reply);
	return OK;
}

static enum error catch_up(struct follower *follower)
{
	TRY(step(follower, 0));
	const int64_t target = follower->health.cluster_revision;
	/*
	 * Revisions whose keys are all deleted again would go unnoticed by has_state, so let the
	 * watch deliver first.
	 */
	if (mvcc_revision(mvcc_of(follower)) < target)
		TRY(step(follower, RECHECK_MS));
	for (bool done = mvcc_revision(mvcc_of(follower)) >= target; !done;) {
		const int64_t before = mvcc_revision(mvcc_of(follower));
		const bool was_watching = follower->watching;
		TRY(step(follower, RECHECK_MS));
		const int64_t after = mvcc_revision(mvcc_of(follower));
		if (after >= target || (was_watching && after == before))
			TRY(has_state(follower, follower->ingest.client, target, 0, &done));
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
		if (error != ERR_UNAVAILABLE && error != ERR_COMPACTED)
			return error;
		without_progress =
			mvcc_revision(mvcc_of(follower)) > before ? 0 : without_progress + 1;
		if (without_progress == 3 ||
		    (!answered_before && follower->health.cluster_revision == 0))
			return error;
	}
}

static struct author author_of(struct ingest *ingest, const struct record *record)
{
	struct follower *follower = CONTAINER_OF(ingest, struct follower, ingest);
	struct author author = AUTHOR_NOBODY;
	const struct pending_write *pending = NULL;
	pthread_mutex_lock(&follower->lock);
	LIST_FOREACH(pending, &follower->pending_writes, link)
		if (pending_write_matches(pending, record))
			author = pending->author;
	(void)action_hold(author.action);
	pthread_mutex_unlock(&follower->lock);
	return author;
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

static enum error fill_and_start(struct follower *follower)
{
	struct ingest *ingest = &follower->ingest;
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

enum error follower_start(struct origin *origin, struct dialer *dialer, struct follower **started)
{
	struct follower *follower = malloc(sizeof *follower);
	if (follower == NULL)
		return ERR_NO_MEMORY;
	*follower = (struct follower){
		.ingest = {.origin = origin,
			   .first_fill = origin->confirmed_ms == 0,
			   .author_of = author_of},
		.dialer = dialer,
		.append_lock = PTHREAD_MUTEX_INITIALIZER,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.advanced = PTHREAD_COND_INITIALIZER,
		.health.request_size_max = REQUEST_SIZE_DEFAULT,
	};
	const enum error error = fill_and_start(follower);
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
	rpc_close(follower->ingest.client);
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
	const struct timespec until = timespec_of_ms(deadline);
	int status = 0;
	pthread_mutex_lock(&follower->lock);
	while (mvcc_revision(mvcc_of(follower)) < revision && status == 0)
		status = pthread_cond_clockwait(&follower->advanced, &follower->lock,
						CLOCK_MONOTONIC, &until);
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
		const int64_t left = deadline - clock_steady_ms();
		if (left <= 0 || !origin_has_prefix(follower->ingest.origin))
			return follower_await(follower, revision, deadline);
		bool has = false;
		TRY(has_state(follower, client, revision, left, &has));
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
	health->current = health->current && age < CURRENT_FOR_MS;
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
