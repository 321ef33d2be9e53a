/* What the buckets of etcd's file mean: its rows, leases and compaction, put into a keyspace. */
#pragma once

#include "mvcc/etcd/files/bbolt.h"
#include "mvcc/etcd/files/snapshot.h"

/* `mvcc` is empty and read-only. After a failure it is fit only to be closed. */
enum error snapshot_load(struct bolt *bolt, struct mvcc *mvcc, const struct snapshot_job *job);
