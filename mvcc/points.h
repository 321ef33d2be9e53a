/*
 * Points: the revisions that stay readable when their neighbours are compacted, and their times.
 *
 * 1. The compact revision has a point, and so has each tagged one that a compaction has passed,
 *    since their own rows may go.
 * 2. A point that is `kept` is also a pin. thinning.h chooses those.
 * 3. The points change in the same write as the compact revision.
 */
#pragma once

#include <pthread.h>

#include "mvcc/head.h"
#include "mvcc/index/ordered_map.h"
#include "mvcc/mvcc.h"

struct point {
	int64_t revision;
	int64_t from_ms;  /* of the last change up to it; 0 if unknown */
	int64_t until_ms; /* of the first change after it; 0 if there was none yet */
	bool kept;
};

struct points {
	int64_t keep_periods[PERIOD_COUNT]; /* from struct mvcc_config */
	pthread_mutex_t lock; /* held from choosing points to writing them; before the keyspace's */
	struct ordered_map by_revision; /* private to points.c, under the keyspace's lock */
};

void points_init(struct points *points, const struct mvcc_config *config);
void points_free(struct points *points);

/* For opening: takes a value of the kind UNVERSIONED_POINT, which is empty if it is damaged. */
enum error points_load_row(struct mvcc *mvcc, struct bytes name, struct bytes value);

/* The rest need the keyspace's lock. */

/* NULL if it has none. */
const struct point *points_find(const struct mvcc *mvcc, int64_t revision);

/* Appends each kept point to `list`, oldest first. */
void points_list_kept(const struct mvcc *mvcc, struct buffer *list);

/* A revision with a row of a key that is not excluded. */
struct change_time {
	int64_t revision; /* 0 if there is none */
	int64_t time_ms;
};

/* The nearest change from `from` to `until`, both included. */
enum error points_find_change(struct mvcc *mvcc, int64_t from, int64_t until,
			      enum direction direction, struct change_time *found);

/*
 * Writes `head` with the points that its compact revision needs. `kept` lists the revisions to
 * keep below it, as int64_t, each readable. If it is NULL, the same ones stay.
 */
enum error points_write(struct mvcc *mvcc, const struct head *head, const struct buffer *kept);
