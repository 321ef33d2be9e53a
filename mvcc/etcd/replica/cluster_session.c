/* Lends each caller a connection of its own, so that none waits behind another's call. */
#include "mvcc/etcd/replica/cluster_session.h"

#include "store/base/clock.h"

/* A write fails within 5 s, and sooner once the cluster has been away for longer than that. */
#define SESSION_MS 4400
#define SESSION_WHILE_AWAY_MS 1000
#define AWAY_AFTER_MS 5000

/* The kernel lets one create at a time into a directory, so timeouts in a queue would add up. */
#define TIMEOUT_SHARED_MS 300

#define ANSWER_MS 1000
#define SESSION_ROUND_TRIPS 16 /* enough to lose an answer, and find it through another member */

enum error session_begin(struct session *session, struct upstream *upstream, enum session_kind kind)
{
	struct cluster *cluster = CONTAINER_OF(upstream, struct cluster, upstream);
	if (kind == SESSION_WRITES && cluster->read_only)
		return fail(ERR_READ_ONLY, "the mount is read-only");
	TRY(origin_check_refused(&cluster->origin));
	session->cluster = cluster;
	follower_health(cluster->follower, &session->health);
	if (!session->health.current &&
	    clock_steady_ms() < atomic_load(&cluster->timed_out_at) + TIMEOUT_SHARED_MS)
		return fail(ERR_UNAVAILABLE, "the etcd cluster is not answering");
	const bool away = session->health.stale_ms > AWAY_AFTER_MS &&
			  session->health.cluster_revision <= mvcc_revision(cluster->origin.mvcc);
	session->due_at = clock_steady_ms() + (away ? SESSION_WHILE_AWAY_MS : SESSION_MS);

	pthread_mutex_lock(&cluster->lock);
	session->client = cluster->idle_count > 0 ? cluster->idle[--cluster->idle_count] : NULL;
	pthread_mutex_unlock(&cluster->lock);
	if (session->client == NULL) {
		TRY(rpc_open(cluster->dialer, &session->client));
		rpc_set_connect_hook(session->client, origin_verify_member, &cluster->origin);
	}
	session->transfer_ms = rpc_transfer_ms(session->client);
	return OK;
}

enum error session_end(struct session *session, enum error error)
{
	struct cluster *cluster = session->cluster;
	pthread_mutex_lock(&cluster->lock);
	const bool kept = cluster->idle_count < IDLE_CLIENTS_MAX;
	if (kept)
		cluster->idle[cluster->idle_count++] = session->client;
	pthread_mutex_unlock(&cluster->lock);
	if (!kept)
		rpc_close(session->client);
	if (error == ERR_UNAVAILABLE || error == ERR_INTERRUPTED)
		atomic_store(&cluster->timed_out_at, clock_steady_ms());
	if (error == ERR_INTERRUPTED)
		return fail(ERR_UNAVAILABLE, "%s; the change may or may not have been made",
			    error_message(error));
	return error;
}

int64_t session_deadline(const struct session *session)
{
	return session->due_at +
	       SESSION_ROUND_TRIPS * dialer_round_trip_ms(session->cluster->dialer) +
	       earlier_of(rpc_transfer_ms(session->client) - session->transfer_ms, TRANSFER_MS_MAX);
}

int64_t session_time_left(const struct session *session)
{
	const int64_t left = session_deadline(session) - clock_steady_ms();
	return left > 0 ? left : 1;
}

enum error session_call(struct session *session, struct rpc_call call, void **reply)
{
	call.timeout_ms = session_time_left(session);
	if (call.repeatable && call.attempt_timeout_ms == 0)
		call.attempt_timeout_ms = ANSWER_MS;
	return rpc_call(session->client, &call, reply);
}

enum error session_catch_up(struct session *session)
{
	struct cluster *cluster = session->cluster;
	int64_t revision = 0;
	TRY(origin_probe(&cluster->origin, session->client, session_time_left(session), &revision));
	return follower_await_state(cluster->follower, session->client, revision,
				    session_deadline(session));
}
