/*
 * Choosing the revisions that a compaction keeps, by restic's rule: going back from the present,
 * the last change of each of the first N periods that have one.
 */
#pragma once

#include "mvcc/mvcc.h"

/* Whether the mount keeps any periods. */
bool thinning_is_on(const struct mvcc *mvcc);

/* Appends the revisions to `kept`, as int64_t. Needs the points' lock, and not the keyspace's. */
enum error thinning_choose(struct mvcc *mvcc, struct buffer *kept);
