/* Questions about the times of revisions, put to mvcc/clock/ on a copy of the keyspace's eras. */
#include "mvcc/history_time.h"

#include "mvcc/history.h"
#include "mvcc/keyspace.h"
#include "store/base/numbers.h"

enum error history_timeline(struct mvcc *mvcc, struct buffer *eras, struct timeline *timeline)
{
	keyspace_lock(mvcc);
	*timeline = (struct timeline){.store = mvcc->store,
				      .revision = mvcc->head.revision,
				      .compacted = mvcc->compacted};
	const struct point *point = points_find(mvcc, timeline->compacted);
	timeline->compacted_ms = point != NULL ? point->from_ms : 0;
	const enum error error = eras_copy(&mvcc->eras, timeline->revision, eras);
	keyspace_unlock(mvcc);
	TRY(error);
	timeline->eras = eras_of(eras, &timeline->count);
	timeline->now_ms = timeline->eras[timeline->count - 1].until_ms;
	return OK;
}

/* A search holds no lock, so it has to be repeated if a compaction came while it ran. */
static bool is_outdated(const struct mvcc *mvcc, const struct timeline *timeline)
{
	return mvcc_compact_revision(mvcc) != timeline->compacted;
}

enum error history_time_of(struct mvcc *mvcc, int64_t revision, int64_t *time_ms)
{
	*time_ms = 0;
	if (revision <= 1 || revision > mvcc_revision(mvcc))
		return OK;
	TRY(revision_time(mvcc->store, revision, time_ms));
	if (*time_ms != 0)
		return OK;
	keyspace_lock(mvcc);
	const struct point *point = points_find(mvcc, revision);
	*time_ms = point != NULL ? point->from_ms : 0;
	keyspace_unlock(mvcc);
	return OK;
}

enum error history_time_of_tag(struct mvcc *mvcc, int64_t revision, int64_t *time_ms)
{
	TRY(history_time_of(mvcc, revision, time_ms));
	if (*time_ms != 0)
		return OK;
	struct change_time change = {0};
	keyspace_lock(mvcc);
	const int64_t floor = later_of(mvcc->head.scheduled, 1);
	const struct point *oldest = revision > floor ? points_find(mvcc, floor) : NULL;
	const enum error error =
		revision > floor ? points_find_change(mvcc, revision, floor, BACKWARD, &change)
				 : OK;
	*time_ms = change.revision == 0 && oldest != NULL ? oldest->from_ms : change.time_ms;
	keyspace_unlock(mvcc);
	return error;
}

/* A tag that a compaction of an earlier version has passed has no point. */
static enum error date_pin(struct mvcc *mvcc, int64_t revision, struct kept_revision *dated)
{
	const struct point *point = points_find(mvcc, revision);
	if (point != NULL) {
		*dated = (struct kept_revision){revision, point->from_ms, point->until_ms};
		return OK;
	}
	dated->revision = revision;
	TRY(revision_time(mvcc->store, revision, &dated->from_ms));
	dated->until_ms = dated->from_ms;
	return OK;
}

/* Needs the keyspace's lock. */
static enum error find_pin_at(struct mvcc *mvcc, int64_t time_ms, struct kept_revision *kept)
{
	for (int64_t pin = 0;
	     (pin = pin_first_of_kind(mvcc, PIN_LASTING, pin + 1)) < mvcc->compacted;) {
		struct kept_revision dated;
		TRY(date_pin(mvcc, pin, &dated));
		if (dated.from_ms != 0 && dated.from_ms <= time_ms)
			*kept = dated;
	}
	return OK;
}

/* Needs the keyspace's lock. Nothing says when the revision before a gap ceased to be current. */
static enum error date_before_gap(struct mvcc *mvcc, int64_t revision, struct kept_revision *kept)
{
	struct change_time change;
	TRY(points_find_change(mvcc, revision, mvcc->compacted, BACKWARD, &change));
	const struct point *oldest = points_find(mvcc, mvcc->compacted);
	if (change.revision == 0 && oldest != NULL)
		change.time_ms = oldest->from_ms;
	if (change.time_ms != 0)
		*kept = (struct kept_revision){revision, change.time_ms, change.time_ms};
	return OK;
}

/*
 * The rows in a copy's gap have the times at which the sender made them. Those in a replica's all
 * arrived together, with the gap's end.
 */
enum error history_readable_for(struct mvcc *mvcc, int64_t found, int64_t *readable, bool *exact)
{
	const struct gap *gap = gaps_covering(&mvcc->gaps, found);
	const bool is_copy = mvcc->upstream == NULL;
	struct change_time next = {0};
	if (gap != NULL && is_copy)
		TRY(points_find_change(mvcc, found + 1, gap->resumed, FORWARD, &next));
	*exact = next.revision == 0;
	*readable = gap == NULL ? found : *exact ? gap->resumed : gap->first - 1;
	const int64_t after = *readable + 1;
	if (*exact && is_copy && gaps_covering(&mvcc->gaps, after) != NULL) {
		TRY(points_find_change(mvcc, after, after, FORWARD, &next));
		*exact = next.revision != 0;
	}
	return OK;
}

static enum error find_readable_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision,
				   bool *exact)
{
	struct buffer eras = {0};
	struct timeline timeline;
	int64_t found = 0;
	enum error error;
	while ((error = history_timeline(mvcc, &eras, &timeline)) == OK) {
		error = timeline_revision_at(&timeline, time_ms, &found);
		if (!is_outdated(mvcc, &timeline))
			break;
	}
	buffer_free(&eras);
	TRY(error);
	keyspace_lock(mvcc);
	error = history_readable_for(mvcc, found, revision, exact);
	keyspace_unlock(mvcc);
	return error;
}

enum error history_revision_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision)
{
	bool exact;
	TRY(find_readable_at(mvcc, time_ms, revision, &exact));
	return exact ? OK
		     : fail(ERR_COMPACTED, "the history of that time never reached this store");
}

enum error history_kept_at(struct mvcc *mvcc, int64_t time_ms, struct kept_revision *kept)
{
	int64_t readable = 0;
	bool exact;
	enum error error = find_readable_at(mvcc, time_ms, &readable, &exact);
	TRY(error == ERR_COMPACTED ? OK : error);
	*kept = (struct kept_revision){0};
	keyspace_lock(mvcc);
	error = error == OK && readable >= mvcc->compacted ? date_before_gap(mvcc, readable, kept)
							   : find_pin_at(mvcc, time_ms, kept);
	keyspace_unlock(mvcc);
	TRY(error);
	return kept->revision != 0 ? OK : ERR_COMPACTED;
}

enum error history_find_aged(struct mvcc *mvcc, int64_t age_ms, struct aged *aged)
{
	struct buffer eras = {0};
	struct timeline timeline;
	enum error error;
	while ((error = history_timeline(mvcc, &eras, &timeline)) == OK) {
		error = timeline_find_aged(&timeline, age_ms, aged);
		if (!is_outdated(mvcc, &timeline))
			break;
	}
	buffer_free(&eras);
	return error;
}
