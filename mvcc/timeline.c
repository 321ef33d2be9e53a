/*
 * Revisions and their times. Every row carries its revision's time, times never fall, and
 * compaction keeps all the rows of the compact revision, so the store is searched as it is.
 */
#include "mvcc/history.h"
#include "mvcc/keyspace.h"

struct moment {
	int64_t revision; /* 0 if there is no row */
	int64_t time_ms;
	bool damaged;
};

/* One sound row of a revision is enough. */
static bool take_time(void *context, struct bytes key, struct bytes stored)
{
	struct moment *moment = context;
	struct record record;
	const enum record_health health = record_peek(key, stored, &record);
	if (health == RECORD_LOST)
		moment->damaged = true;
	if (health == RECORD_LOST || (moment->damaged && record.at.main != moment->revision))
		return false;
	*moment = (struct moment){record.at.main, record.time_ms, health != RECORD_SOUND};
	return moment->damaged;
}

/* The first revision that has a row, from `revision` on. */
static enum error moment_from(struct mvcc *mvcc, int64_t revision, struct moment *moment)
{
	const struct row_key from = row_key_of((struct revision){revision, 0}, false);
	*moment = (struct moment){0};
	TRY(store_scan(mvcc->store, TABLE_REVISIONS, row_key_bytes(&from), FORWARD, take_time,
		       moment));
	if (moment->damaged)
		return store_report(mvcc->store, fail(ERR_CORRUPT, "the time of a revision is "
								   "damaged; run revfs check"));
	return OK;
}

enum error history_time_of(struct mvcc *mvcc, int64_t revision, int64_t *time_ms)
{
	struct moment moment;
	*time_ms = 0;
	if (revision <= 1 || revision > mvcc_revision(mvcc))
		return OK;
	TRY(moment_from(mvcc, revision, &moment));
	if (moment.revision == revision)
		*time_ms = moment.time_ms;
	return OK;
}

/* The last revision between `low` and `high` that has a row not after the time, if any has. */
static enum error search(struct mvcc *mvcc, int64_t low, int64_t high, int64_t time_ms,
			 struct moment *found, int64_t *next)
{
	*found = (struct moment){0};
	*next = high + 1;
	while (low <= high) {
		const int64_t middle = low + (high - low) / 2;
		struct moment moment;
		TRY(moment_from(mvcc, middle, &moment));
		const bool in_range = moment.revision != 0 && moment.revision <= high;
		if (in_range && moment.time_ms <= time_ms) {
			*found = moment;
			low = moment.revision + 1;
		} else {
			*next = in_range ? moment.revision : *next;
			high = middle - 1;
		}
	}
	return OK;
}

/* ERR_CONFLICT if a compaction came between. */
static enum error try_revision_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision)
{
	keyspace_lock(mvcc);
	const struct head head = mvcc->head;
	const int64_t compacted = mvcc->compacted;
	keyspace_unlock(mvcc);

	struct moment found;
	int64_t next;
	const int64_t oldest = compacted > 1 ? compacted : 1;
	TRY(search(mvcc, oldest, head.revision, time_ms, &found, &next));
	if (mvcc_compact_revision(mvcc) != compacted)
		return ERR_CONFLICT;
	/* Revisions with no time, the first among them, were all there by `known_since_ms`. */
	const bool timed = found.time_ms != 0;
	*revision = timed && next <= head.revision ? found.revision : next - 1;
	if (compacted > 1 && *revision < compacted)
		return fail(ERR_COMPACTED, "the history of that time was compacted");
	if (!timed && time_ms < head.known_since_ms)
		return fail(ERR_NOT_FOUND, "the store's history does not reach back to that time");

	keyspace_lock(mvcc);
	const struct gap *gap = gap_from(mvcc, *revision + 1);
	if (gap != NULL && gap->first <= *revision)
		*revision = gap->resumed;
	keyspace_unlock(mvcc);
	return OK;
}

enum error history_revision_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision)
{
	enum error error;
	do
		error = try_revision_at(mvcc, time_ms, revision);
	while (error == ERR_CONFLICT);
	return error;
}
