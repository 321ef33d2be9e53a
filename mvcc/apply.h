/* The steps of mvcc_apply, which drafts and leases share. */
#pragma once

#include "mvcc/key_reader.h"

/* Refuses what is wrong with a change whatever the keyspace holds. Takes no lock. */
enum error change_check(const struct change *change);

/* Whether all the compares hold. Needs the keyspace's lock. */
enum error compares_hold(const struct reader *reader, const struct change *change, bool *hold);

/* As view_apply on a draft that lies over `revision`. Takes the lock. */
enum error change_apply_privately(struct mvcc *mvcc, struct write_set *draft, int64_t revision,
				  const struct change *change, struct outcome *outcome);

/*
 * Deletes keys as one revision, or as none if `count` is 0, and writes `head` and the batch with
 * it. Needs the lock.
 */
enum error change_delete_keys(struct mvcc *mvcc, const struct bytes *keys, size_t count,
			      uint32_t author, struct head head);
