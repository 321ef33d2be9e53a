/* What the buckets of etcd's file mean: its rows, leases and compaction, put into a keyspace. */
#pragma once

#include "mvcc/etcd/files/bbolt.h"
#include "mvcc/etcd/files/snapshot.h"
#include "mvcc/etcd/files/snapshot_sides.h"

/* `mvcc` is empty and read-only. After a failure it is fit only to be closed. */
enum error snapshot_load(struct bolt *bolt, struct mvcc *mvcc, struct sides *sides,
			 const struct snapshot_job *job);
