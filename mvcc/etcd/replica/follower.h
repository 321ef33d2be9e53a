/*
 * The thread that keeps the replica up to date with the cluster, and what others may ask of it. Its
 * `lock` guards its health and its pending writes, and no other lock is taken under it. Its
 * `append_lock` is held by whoever adds to the replica, and comes before the keyspace's lock.
 */
#pragma once

#include <sys/queue.h>

#include "mvcc/action.h"
#include "mvcc/etcd/replica/origin.h"

#define TRANSFER_MS_MAX 60000

struct follower;

/*
 * Blocks until the replica has caught up, then starts the thread. If no member answers, that is an
 * error only for a replica that was never filled.
 */
enum error follower_start(struct origin *origin, struct dialer *dialer,
			  const struct cluster_config *config, struct follower **follower);

/* Interrupts the dialer and ends the thread. NULL is ignored. */
void follower_stop(struct follower *follower);

/*
 * Applies a transaction that succeeded as `revision`, ahead of the watch, if that is the replica's
 * next and nothing stands in the way. Otherwise the watch brings it as usual.
 */
void follower_offer(struct follower *follower, const Etcd__TxnRequest *request, int64_t revision);

/*
 * Blocks until the replica has `revision`, which changed a followed key. ERR_UNAVAILABLE after the
 * deadline, which is put off by up to TRANSFER_MS_MAX while the watch is delivering.
 */
enum error follower_await(struct follower *follower, int64_t revision, int64_t deadline);

/* Blocks until the replica's keys are no older than `revision`, which may have changed none. */
enum error follower_await_state(struct follower *follower, struct rpc_client *client,
				int64_t revision, int64_t deadline);

struct follower_health {
	bool current;
	int64_t stale_ms; /* since the replica was last known to be current; 0 while it is */
	int64_t cluster_revision; /* the newest that a member has named */
	uint64_t request_size_max;
	uint64_t skipped_keys;
	char last_error[MESSAGE_SIZE]; /* the latest failure, while it is not current */
};

void follower_health(struct follower *follower, struct follower_health *health);

/*
 * A change that this mount has sent to the cluster, described by its receipt and by one of the rows
 * that it makes, so that its revision can be recognized when it arrives.
 */
struct pending_write {
	struct key_range range;
	bool tombstone;
	struct bytes value;
	struct bytes receipt; /* may be empty */
	struct author author;
	_Atomic int64_t revision; /* set once its receipt has arrived */
	LIST_ENTRY(pending_write) link;
};

bool pending_write_matches(const struct pending_write *pending, const struct record *record);

/* Between these two calls, a revision that matches the pending write gets its author. */
void follower_add_pending(struct follower *follower, struct pending_write *pending);
void follower_remove_pending(struct follower *follower, struct pending_write *pending);
