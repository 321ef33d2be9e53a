/* The part of history_time.c that only the keyspace uses. The rest is declared in history.h. */
#pragma once

#include "mvcc/clock/timeline.h"
#include "mvcc/mvcc.h"

/* timeline_find_aged on the present history. Takes the keyspace's lock itself. */
enum error history_find_aged(struct mvcc *mvcc, int64_t age_ms, struct aged *aged);

/* Fills in the timeline as of now. It borrows its eras from `eras`. Call it without the lock. */
enum error history_timeline(struct mvcc *mvcc, struct buffer *eras, struct timeline *timeline);

/*
 * For a revision that a search by time has found: the newest readable one that holds no later
 * change, leaving compaction aside. It is not `exact` if a gap hides what was current then. Needs
 * the keyspace's lock.
 */
enum error history_readable_for(struct mvcc *mvcc, int64_t found, int64_t *readable, bool *exact);
