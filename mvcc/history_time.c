/* Questions about the times of revisions, put to mvcc/clock/ on a copy of the keyspace's eras. */
#include "mvcc/history_time.h"

#include "mvcc/history.h"
#include "mvcc/keyspace.h"

/* Fills in the timeline as of now. It borrows its eras from `eras`. */
static enum error copy_timeline(struct mvcc *mvcc, struct buffer *eras, struct timeline *timeline)
{
	keyspace_lock(mvcc);
	*timeline = (struct timeline){.store = mvcc->store,
				      .revision = mvcc->head.revision,
				      .compacted = mvcc->compacted};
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
	return revision_time(mvcc->store, revision, time_ms);
}

enum error history_revision_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision)
{
	struct buffer eras = {0};
	struct timeline timeline;
	int64_t found = 0;
	enum error error;
	while ((error = copy_timeline(mvcc, &eras, &timeline)) == OK) {
		error = timeline_revision_at(&timeline, time_ms, &found);
		if (!is_outdated(mvcc, &timeline))
			break;
	}
	buffer_free(&eras);
	TRY(error);

	keyspace_lock(mvcc);
	const struct gap *gap = gaps_covering(&mvcc->gaps, found);
	*revision = gap != NULL ? gap->resumed : found;
	keyspace_unlock(mvcc);
	return OK;
}

enum error history_find_aged(struct mvcc *mvcc, int64_t age_ms, struct aged *aged)
{
	struct buffer eras = {0};
	struct timeline timeline;
	enum error error;
	while ((error = copy_timeline(mvcc, &eras, &timeline)) == OK) {
		error = timeline_find_aged(&timeline, age_ms, aged);
		if (!is_outdated(mvcc, &timeline))
			break;
	}
	buffer_free(&eras);
	return error;
}
