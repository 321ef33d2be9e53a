/*
 * Searching history by the times in its records. Times rise within an era, so a binary search of
 * the store needs no index. No call needs a lock.
 */
#pragma once

#include "mvcc/clock/eras.h"

/* The history as it was at one moment. */
struct timeline {
	struct store *store;
	const struct era *eras; /* the last is the present one */
	size_t count;
	int64_t revision;
	int64_t compacted;
	int64_t compacted_ms; /* since when the compact revision was current; 0 if unknown */
	int64_t now_ms;
};

/* What the clock showed when a revision was made. 0 if that is unknown, or it has no kept row. */
enum error revision_time(struct store *store, int64_t revision, int64_t *time_ms);

/* A revision, and the times between which the clock says that it was current. */
struct bracket {
	int64_t revision; /* below the compact revision if it is gone */
	int64_t from_ms;
	int64_t until_ms;
};

/* What was current when the clock of an era showed `time_ms`, which is not before its start. */
enum error timeline_find(const struct timeline *timeline, size_t era, int64_t time_ms,
			 struct bracket *bracket);

/*
 * In an era without uptime (`boot` is 0), the revisions that were made after the clock had gone
 * back repeat the latest time before them. The ctimes of their files show what the clock said.
 */
struct repeat {
	int64_t first;	  /* the first revision with that time; 0 if none is known to repeat it */
	int64_t shown_ms; /* the earliest that the clock really showed */
};

enum error timeline_find_repeat(const struct timeline *timeline, size_t era, int64_t time_ms,
				struct repeat *repeat);

/* revision_at.c. As history_revision_at, but the result may lie in a gap of a replica. */
enum error timeline_revision_at(const struct timeline *timeline, int64_t time_ms,
				int64_t *revision);

/* The revision up to which history is old enough to compact. */
struct aged {
	int64_t revision; /* all before it were superseded at least that long ago; 0 if unknown */
	int64_t wait_ms;  /* `revision` will not rise until this much more time has passed */
};

/* age.c. Goes by the time that has certainly passed, whatever the clock shows or has shown. */
enum error timeline_find_aged(const struct timeline *timeline, int64_t age_ms, struct aged *aged);
