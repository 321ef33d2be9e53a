/* Walking back a period at a time: first through the whole history, then through the points. */
#include "mvcc/thinning.h"

#include "mvcc/history_time.h"
#include "mvcc/keyspace.h"
#include "store/base/numbers.h"

struct walk {
	enum period_length length;
	int64_t left;
	bool begun;
	struct period last;
	struct buffer *kept;
};

bool thinning_is_on(const struct mvcc *mvcc)
{
	for (size_t i = 0; i < PERIOD_COUNT; i++)
		if (mvcc->points.keep_periods[i] > 0)
			return true;
	return false;
}

static void offer(struct walk *walk, int64_t revision, int64_t time_ms)
{
	const struct period period = period_around(walk->length, time_ms);
	if (!walk->begun || period.name != walk->last.name) {
		buffer_append(walk->kept, bytes_of(&revision, sizeof revision));
		walk->left--;
	}
	walk->begun = true;
	walk->last = period;
}

/* Needs the keyspace's lock. A period that ends in a copy's gap is left with what came before. */
static enum error find_last_change(struct mvcc *mvcc, const struct timeline *timeline,
				   int64_t revision, struct change_time *change)
{
	int64_t readable;
	bool exact;
	TRY(history_readable_for(mvcc, revision, &readable, &exact));
	return points_find_change(mvcc, earlier_of(revision, readable), timeline->compacted,
				  BACKWARD, change);
}

/* Times rise only within an era, so each search stays in that of the change before. */
static enum error walk_history(struct mvcc *mvcc, const struct timeline *timeline,
			       struct walk *walk)
{
	size_t era = timeline->count - 1;
	for (int64_t revision = timeline->revision;
	     walk->left > 0 && revision >= timeline->compacted;) {
		struct change_time change;
		struct bracket before;
		keyspace_lock(mvcc);
		const enum error error = find_last_change(mvcc, timeline, revision, &change);
		keyspace_unlock(mvcc);
		if (error != OK || change.time_ms <= 0)
			return error;
		offer(walk, change.revision, change.time_ms);
		while (era > 0 && timeline->eras[era].base >= change.revision)
			era--;
		TRY(timeline_find(timeline, era, walk->last.start_ms - 1, &before));
		revision = earlier_of(before.revision, change.revision - 1);
	}
	return OK;
}

/* A point whose time is lost stays until the walk is over. */
static void walk_points(const struct buffer *list, struct walk *walk)
{
	const struct point *points = (const void *)list->data;
	for (size_t i = list->size / sizeof *points; i-- > 0 && walk->left > 0;) {
		if (points[i].from_ms > 0)
			offer(walk, points[i].revision, points[i].from_ms);
		else
			buffer_append(walk->kept, bytes_of(&points[i].revision, sizeof(int64_t)));
	}
}

static enum error choose(struct mvcc *mvcc, struct buffer *eras, struct buffer *points,
			 struct buffer *kept)
{
	struct timeline timeline;
	TRY(history_timeline(mvcc, eras, &timeline));
	keyspace_lock(mvcc);
	timeline.compacted = later_of(mvcc->head.scheduled, 1);
	points_list_kept(mvcc, points);
	keyspace_unlock(mvcc);
	TRY(buffer_status(points));
	for (enum period_length length = 0; length < PERIOD_COUNT; length++) {
		struct walk walk = {length, mvcc->points.keep_periods[length], .kept = kept};
		TRY(walk_history(mvcc, &timeline, &walk));
		walk_points(points, &walk);
	}
	return buffer_status(kept);
}

enum error thinning_choose(struct mvcc *mvcc, struct buffer *kept)
{
	struct buffer eras = {0};
	struct buffer points = {0};
	const enum error error = thinning_is_on(mvcc) ? choose(mvcc, &eras, &points, kept) : OK;
	buffer_free(&eras);
	buffer_free(&points);
	return error;
}
