/*
 * What ties a replica to one cluster and one range of its keys, and the checks that a member is
 * still that cluster. Once it is settled, any thread may call. Its lock is a leaf.
 */
#pragma once

#include <pthread.h>

#include "mvcc/etcd/client/rpc.h"

#define SENTENCE_SIZE 512

struct binding {
	struct mvcc *mvcc;
	uint64_t cluster_id;  /* 0 until it is settled */
	int64_t confirmed_ms; /* when the replica was last known to be current; 0 if never */
	struct buffer prefix; /* empty for all keys */
	struct buffer end;
	struct key_range range;
	pthread_mutex_t lock; /* guards `refusal` */
	char refusal[SENTENCE_SIZE];
};

/* Reads the store's binding, if it has one, and checks that it covers `prefix`. Free it anyway. */
enum error binding_load(struct binding *binding, struct mvcc *mvcc, struct bytes prefix);
void binding_free(struct binding *binding);

/* Blocks. Binds a new store to the cluster that answers, and to as much as the role may read. */
enum error binding_settle(struct binding *binding, struct rpc_client *client, struct bytes prefix);
enum error binding_save(struct binding *binding);

/* Following a prefix, the replica hears nothing of the other revisions, nor of side keys. */
static inline bool binding_is_narrow(const struct binding *binding)
{
	return binding->prefix.size > 0;
}

/* Blocks. The revision that a quorum has reached, unless the cluster is to be refused. */
enum error binding_probe(struct binding *binding, struct rpc_client *client, int64_t timeout_ms,
			 int64_t *revision);

/* The rpc_greeting that keeps a client away from any other cluster or history. */
enum error binding_greet(void *binding, struct rpc_client *client);

/* Refuses the cluster for the rest of the mount, since its history is not the replica's. */
enum error binding_refuse_history(struct binding *binding, int64_t revision);

/* ERR_IO with the reason, once the cluster has been refused. */
enum error binding_check(struct binding *binding);
