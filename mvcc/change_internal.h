/* The steps of mvcc_apply, which transactions' views and leases use too. */
#pragma once

#include "mvcc/key_reader.h"
#include "mvcc/staged_change.h"

/* Refuses what is wrong with a change whatever the keyspace holds. Takes no lock. */
enum error change_check(const struct change *change);

/* Whether all the compares hold. Needs the keyspace's lock. */
enum error compares_hold(const struct reader *reader, const struct change *change, bool *hold);

/* As view_apply on a write set that lies over `revision`. Takes the lock. */
enum error change_apply_to_write_set(struct mvcc *mvcc, struct write_set *write_set,
				     int64_t revision, const struct change *change,
				     struct outcome *outcome);

/*
 * Deletes keys as one revision, and writes `head` and the batch with it. If `count` is 0, it makes
 * no revision but still writes those. Needs the lock.
 */
enum error change_delete_keys(struct mvcc *mvcc, const struct bytes *keys, size_t count,
			      struct author author, struct head head);

/* Stages and writes one checked batch of a staged change, or none of it. Takes the lock. */
enum error change_stage_batch(struct mvcc *mvcc, struct staged_change *staged,
			      const struct operation *operations, size_t count);
