/* What a logged request does to the keys: the rows that etcd would write, under its numbers. */
#pragma once

#include "mvcc/etcd/files/snapshot_sides.h"
#include "mvcc/etcd/schema/rpc.pb-c.h"
#include "mvcc/mvcc.h"

struct replay_target {
	struct mvcc *mvcc;
	struct sides *sides;
};

/*
 * Each makes one revision, or none if no key changes. A request that etcd would refuse, such as a
 * put with a lease that has ended, changes nothing and is no error.
 */
enum error replay_operation(const struct replay_target *target, const Etcd__Request *request);
enum error replay_revoke(const struct replay_target *target, int64_t lease);
