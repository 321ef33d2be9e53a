/* The inside of `struct cluster`, for the files that make up its upstream. */
#pragma once

#include <stdatomic.h>

#include "mvcc/etcd/replica/follower.h"
#include "mvcc/replica.h"

#define IDLE_CLIENTS_MAX 16

struct cluster {
	struct upstream upstream;
	struct dialer *dialer;
	struct origin origin;
	struct follower *follower;
	struct lease_recorder *lease_recorder; /* NULL under a prefix */
	struct view *live;
	bool read_only;
	char host[ACTION_HOST_MAX + 1];
	uint64_t mount_number; /* random, and part of the numbers that its actions go by */

	_Atomic int64_t fence_seen;   /* the fence was last put at or before this revision */
	_Atomic int64_t timed_out_at; /* on the steady clock: when a session last did */
	_Atomic uint64_t given_up;    /* how many writes were given up on, and could still arrive */
	_Atomic uint64_t fenced_off;  /* how many of those no longer can */
	atomic_bool guards_denied;    /* the role may not use the hidden keys */

	pthread_mutex_t lock; /* a leaf; guards the idle clients */
	struct rpc_client *idle[IDLE_CLIENTS_MAX];
	size_t idle_count;
};

/* One operation's use of the cluster: a connection of its own, and a deadline. */
struct session {
	struct cluster *cluster;
	struct rpc_client *client;
	int64_t due_at;		       /* the deadline on a link with no delay */
	int64_t transfer_ms;	       /* the client's, as it began */
	struct follower_health health; /* as it began */
};

enum session_kind {
	SESSION_READS,
	SESSION_WRITES, /* ERR_READ_ONLY on a read-only mount */
};

enum error session_begin(struct session *session, struct upstream *upstream,
			 enum session_kind kind);

/* Returns `error`, but ERR_UNAVAILABLE and a plain error message for a write of unknown outcome. */
enum error session_end(struct session *session, enum error error);

/* It moves with the round trip, and with the time that large messages have taken. */
int64_t session_deadline(const struct session *session);

/* At least 1. */
int64_t session_time_left(const struct session *session);

/* rpc_call in the time that is left. */
enum error session_call(struct session *session, struct rpc_call call, void **reply);

/* Blocks until the replica has all that the cluster has committed by now. */
enum error session_catch_up(struct session *session);

/* The functions of `struct upstream`, from upstream_apply.c and upstream_leases.c. */
enum error upstream_apply(struct upstream *upstream, const struct change *change,
			  struct outcome *outcome);
void upstream_install_leases(struct upstream *upstream);
