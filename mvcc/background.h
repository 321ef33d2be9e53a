/* The keyspace's one thread: it ends leases, and compacts what nobody is waiting for. */
#pragma once

#include "mvcc/keyspace.h"

enum error background_start(struct mvcc *mvcc);
void background_stop(struct mvcc *mvcc);

/* Has the thread look for work. Needs the keyspace's lock. */
void background_wake(struct mvcc *mvcc);

/* Its jobs, which take the lock themselves. */

/* Revokes the leases that have run out, and sets `upkeep.next_expiry_ms`. */
enum error lease_expire(struct mvcc *mvcc);

struct aged {
	int64_t revision; /* all before it were superseded at least that long ago; 0 if none is
			     known */
	int64_t wait_ms;  /* it will not rise sooner */
};

/* Goes by the time that has certainly passed, whatever the clock shows or has shown. */
enum error age_find(struct mvcc *mvcc, int64_t age_ms, struct aged *aged);

/* Blocks until a compaction is on disk and shown. Its rows are still to be dropped. */
enum error compaction_schedule(struct mvcc *mvcc, int64_t revision);

/* Drops one short batch of rows. Does not wait for a hash to end, but gives ERR_BUSY. */
enum error compaction_step(struct mvcc *mvcc, bool *more);
