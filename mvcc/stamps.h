/*
 * Searching the times that rows carry. They rise within an era, and compaction keeps all the rows
 * of the compact revision, so the store is searched as it is. No call needs a lock.
 */
#pragma once

#include "mvcc/keyspace.h"

/* The history as it was at one moment. */
struct timeline {
	struct mvcc *mvcc;
	const struct era *eras; /* the last is the present one */
	size_t count;
	int64_t revision;
	int64_t compacted;
	int64_t now_ms;
};

/* Runs `read` on the present timeline, and again if a compaction came between. */
enum error timeline_read(struct mvcc *mvcc,
			 enum error (*read)(const struct timeline *timeline, void *context),
			 void *context);

/* A revision, and the times between which the clock says that it was current. */
struct bracket {
	int64_t revision; /* below the compact revision if it is gone */
	int64_t from_ms;
	int64_t until_ms;
};

/* What was current when the clock of an era showed `time_ms`, which is not before its start. */
enum error stamps_find(const struct timeline *timeline, size_t era, int64_t time_ms,
		       struct bracket *bracket);

/*
 * In an era that was not measured, revisions that were made after the clock had gone back repeat
 * the latest time before them. The change times of their files give them away.
 */
struct repeat {
	int64_t first;	  /* the first revision with that time; 0 if none is known to repeat it */
	int64_t shown_ms; /* the earliest that the clock really showed */
};

enum error stamps_find_repeat(const struct timeline *timeline, size_t era, int64_t time_ms,
			      struct repeat *repeat);
