/*
 * Leases, with etcd's rules: at least 2 s, the full TTL again after a restart, and all keys gone
 * in one revision at the end. With an upstream, the cluster answers and each call blocks.
 * None waits for the disk: see store_sync. An unknown lease is ERR_NOT_FOUND.
 */
#pragma once

#include "mvcc/view.h"

struct lease_info {
	int64_t id;
	int64_t granted_seconds;
	int64_t remaining_seconds;
};

/* An `id` of 0 picks one. ERR_EXISTS if it is taken. */
enum error lease_grant(struct mvcc *mvcc, int64_t id, int64_t seconds, struct lease_info *info);
enum error lease_renew(struct mvcc *mvcc, int64_t id, struct lease_info *info);
enum error lease_revoke(struct mvcc *mvcc, int64_t id, struct author author);

/* These visitors may not call the keyspace. */
typedef void lease_key_visitor(void *context, struct bytes key);
typedef void lease_visitor(void *context, int64_t id);

/* Visits the lease's keys in order, unless `visit` is NULL. */
enum error lease_describe(struct mvcc *mvcc, int64_t id, struct lease_info *info,
			  lease_key_visitor *visit, void *context);
enum error lease_each(struct mvcc *mvcc, lease_visitor *visit, void *context);

/* Visits the leases that keys have, from this store alone, whether or not those still exist. */
void lease_each_attached(struct mvcc *mvcc, lease_visitor *visit, void *context);
