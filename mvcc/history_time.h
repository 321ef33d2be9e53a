/* The part of history_time.c that only the keyspace uses. The rest is declared in history.h. */
#pragma once

#include "mvcc/clock/timeline.h"
#include "mvcc/mvcc.h"

/* timeline_find_aged on the present history. Takes the keyspace's lock itself. */
enum error history_find_aged(struct mvcc *mvcc, int64_t age_ms, struct aged *aged);

/* Fills in the timeline as of now. It borrows its eras from `eras`. Call it without the lock. */
enum error history_timeline(struct mvcc *mvcc, struct buffer *eras, struct timeline *timeline);
