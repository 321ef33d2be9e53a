/* Applying the entries of a member's log that its db lacks, as the member does when it restarts. */
#pragma once

#include "mvcc/etcd/files/member.h"
#include "mvcc/etcd/files/snapshot.h"
#include "mvcc/etcd/files/snapshot_sides.h"

/* `mvcc` and `sides` hold what snapshot_load made of the db. */
enum error replay_log(const struct member *member, struct mvcc *mvcc, struct sides *sides,
		      const struct snapshot_job *job, struct log_summary *summary);
