/*
 * Makes a keyspace the replica of an etcd cluster: a follower applies what the cluster's watch
 * sends, and changes go to the cluster first.
 */
#pragma once

#include "mvcc/etcd/client/config.h"
#include "mvcc/mvcc.h"

/*
 * Checks the URLs, the files and the password, and uses no network. Call it before making a store.
 */
enum error cluster_check_config(const struct cluster_config *config);

struct cluster;

/*
 * Blocks until the replica has caught up, then sets the keyspace's upstream. It starts threads, so
 * call it after any fork, and it reads its files at once, so before any chdir. Refused by name:
 * a store with a history of its own, the replica of another cluster or of a narrower prefix, and a
 * cluster that has gone back in time. A replica that was filled before attaches even if no member
 * answers, and serves what it has.
 */
enum error cluster_attach(struct mvcc *mvcc, const struct cluster_config *config,
			  struct cluster **cluster);

/* Call it once nothing changes the keyspace any more, and before mvcc_close. NULL is ignored. */
void cluster_detach(struct cluster *cluster);

/*
 * For a writable mount with no cluster: ERR_READ_ONLY and a error message if the store is a
 * replica.
 */
enum error cluster_refuse_replica(struct mvcc *mvcc);

/* Fails as cluster_attach would for a store that cannot follow that prefix. It writes nothing. */
enum error cluster_check_store(struct mvcc *mvcc, const struct cluster_config *config);

/*
 * Whether the store is a replica. `prefix` gets the one that it follows, if that is not all
 * keys.
 */
enum error cluster_followed_prefix(struct mvcc *mvcc, bool *is_replica, struct buffer *prefix);
