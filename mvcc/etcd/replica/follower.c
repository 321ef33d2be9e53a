/* Starting and stopping the follower, and what other threads ask of it. */
#include "mvcc/etcd/replica/follower_internal.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/etcd/client/request_limit.h"
#include "mvcc/etcd/replica/state_check.h"
#include "mvcc/history.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"
#include "store/disk/file.h"

#define CURRENT_FOR_MS 2500 /* a quiet spell and the answer to its probe fit in this */

void follower_report_progress(struct follower *follower, int64_t revision, bool current)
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

enum error follower_end_append(struct follower *follower, enum error error)
{
	const enum error abandoned = error != OK ? replica_abandon(mvcc_of(follower)) : OK;
	pthread_mutex_unlock(&follower->append_lock);
	return abandoned != OK ? abandoned : error;
}

enum error follower_has_state(struct follower *follower, struct rpc_client *client,
			      int64_t revision, int64_t timeout_ms, bool *has)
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

	const enum error error = follower_fill(follower);
	TRY(origin_check_refused(ingest->origin));
	if (error != ERR_UNAVAILABLE || ingest->first_fill)
		TRY(error);
	ingest->first_fill = false;
	if (error == OK) {
		ingest->origin->confirmed_ms = clock_wall_ms();
		TRY(origin_save(ingest->origin));
	}
	errno = pthread_create(&follower->thread, NULL, follower_run, follower);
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
		follower_close_watch(follower, OK);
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
	if (follower_end_append(follower,
				is_next ? ingest_own_txn(&follower->ingest, request) : OK) == OK &&
	    is_next)
		follower_report_progress(follower, revision, false);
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
		TRY(follower_has_state(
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
