/*
 * A replica's origin: the cluster, and the range of its keys, that the store follows. Also the
 * checks that a member still belongs to that cluster and has the same history. Once the origin is
 * chosen, any thread may call. No other lock is taken under its lock.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "mvcc/etcd/client/rpc.h"

#define MESSAGE_SIZE 512

struct origin {
	struct mvcc *mvcc;
	uint64_t cluster_id;  /* 0 until the origin is chosen */
	int64_t confirmed_ms; /* when the replica was last known to be current; 0 if never */
	struct buffer prefix; /* empty for all keys */
	struct buffer end;
	struct key_range range;
	atomic_bool behind_proxy; /* one of the members has turned out to be a proxy */
	pthread_mutex_t lock;	  /* guards `refusal` */
	char refusal[MESSAGE_SIZE];
};

/*
 * Reads the store's origin, if it has one, and checks that it covers `prefix`. Call origin_free
 * even if this fails.
 */
enum error origin_load(struct origin *origin, struct mvcc *mvcc, struct bytes prefix);
void origin_free(struct origin *origin);

/*
 * For a new store: records the responding cluster as its origin, with the range of keys that the
 * etcd role may read.
 */
enum error origin_choose(struct origin *origin, struct rpc_client *client, struct bytes prefix);
enum error origin_save(struct origin *origin);

/* A replica that follows a prefix gets no events for other keys, nor for side keys. */
static inline bool origin_has_prefix(const struct origin *origin)
{
	return origin->prefix.size > 0;
}

/*
 * Whether some revisions may bring no event. A proxy may show only a namespace, and does
 * not say.
 */
static inline bool origin_skips_revisions(const struct origin *origin)
{
	return origin_has_prefix(origin) || atomic_load(&origin->behind_proxy);
}

/*
 * Gets the cluster's revision by a quorum read. Fails if the cluster, or its history, is not the
 * replica's.
 */
enum error origin_probe(struct origin *origin, struct rpc_client *client, int64_t timeout_ms,
			int64_t *revision);

/* The rpc_connect_hook that keeps a client away from any other cluster or history. */
enum error origin_verify_member(void *origin, struct rpc_client *client);

/* Refuses the cluster for the rest of the mount, since its history is not the replica's. */
enum error origin_refuse_history(struct origin *origin, int64_t revision);

/* ERR_IO with the reason, once the cluster has been refused. */
enum error origin_check_refused(struct origin *origin);
