/*
 * Moving the compact revision.
 *
 * 1. A compaction is first put on disk, then made visible to readers, and only then are rows
 *    deleted. A restart goes on from the last compaction that finished.
 * 2. Every compaction chooses the points anew, by the periods that the mount keeps.
 */
#include "mvcc/compaction.h"

#include <inttypes.h>

#include "mvcc/keyspace.h"
#include "mvcc/thinning.h"
#include "store/base/cancel.h"
#include "store/base/numbers.h"

/* A gap matters until nothing at or before its end can be read or watched. */
static enum error forget_gaps(struct mvcc *mvcc)
{
	for (const struct gap *gap;
	     (gap = gaps_first_from(&mvcc->gaps, 0)) != NULL && gap->resumed < mvcc->compacted;) {
		struct head head = mvcc->head;
		head.gaps--;
		gap_delete_row(&mvcc->batch, *gap);
		TRY(keyspace_write(mvcc, &head));
		gaps_remove(&mvcc->gaps, *gap);
	}
	return OK;
}

static enum error forget_eras(struct mvcc *mvcc)
{
	const size_t count = eras_delete_compacted(&mvcc->eras, &mvcc->batch, mvcc->compacted);
	if (count == 0)
		return OK;
	TRY(keyspace_write(mvcc, &mvcc->head));
	eras_forget_oldest(&mvcc->eras, count);
	return OK;
}

static enum error fail_compacted_already(const struct mvcc *mvcc, int64_t revision)
{
	return fail(ERR_COMPACTED,
		    "revision %" PRId64 " is compacted already; the oldest kept is %" PRId64,
		    revision, later_of(mvcc->compacted, later_of(revision, 1)));
}

/* A `revision` of 0 leaves the compact revision as it is. */
static enum error write_schedule(struct mvcc *mvcc, int64_t revision, const struct buffer *kept)
{
	if (revision > mvcc->head.revision)
		return keyspace_fail_future(mvcc, revision);
	struct head head = mvcc->head;
	if (revision != 0 && revision <= head.scheduled)
		return fail_compacted_already(mvcc, revision);
	head.scheduled = later_of(revision, head.scheduled);
	return points_write(mvcc, &head, kept);
}

/* `*ticket` is 0 if nothing had to be written. */
static enum error choose_and_write(struct mvcc *mvcc, int64_t revision, uint64_t *ticket)
{
	struct buffer kept = {0};
	TRY(cancel_lock(&mvcc->points.lock));
	enum error error = thinning_choose(mvcc, &kept);
	keyspace_lock(mvcc);
	const uint64_t before = mvcc->ticket;
	if (error == OK)
		error = write_schedule(mvcc, revision, &kept);
	*ticket = mvcc->ticket != before ? mvcc->ticket : 0;
	keyspace_unlock(mvcc);
	(void)pthread_mutex_unlock(&mvcc->points.lock);
	buffer_free(&kept);
	return error;
}

enum error compaction_thin(struct mvcc *mvcc)
{
	uint64_t ticket;
	TRY(choose_and_write(mvcc, 0, &ticket));
	if (ticket != 0)
		observer_notify(&mvcc->observer);
	return OK;
}

enum error compaction_schedule(struct mvcc *mvcc, int64_t revision)
{
	uint64_t ticket;
	if (revision < 1)
		return fail_compacted_already(mvcc, revision);
	TRY(choose_and_write(mvcc, revision, &ticket));
	TRY(store_wait(mvcc->store, ticket));

	keyspace_lock(mvcc);
	if (revision > mvcc->compacted)
		mvcc->compacted = revision;
	enum error error = forget_gaps(mvcc);
	if (error == OK)
		error = forget_eras(mvcc);
	keyspace_unlock(mvcc);
	observer_notify(&mvcc->observer);
	return error;
}

/* Whether the rows of a compaction, and those of pins that went before it, are all dropped. */
static bool is_done(struct mvcc *mvcc, int64_t revision)
{
	keyspace_lock(mvcc);
	const bool overtaken = mvcc->head.finished >= revision && mvcc->compacted > revision;
	const bool done =
		overtaken || (mvcc->head.finished >= revision && !mvcc->compaction.sweep_wanted &&
			      !mvcc->compaction.sweeping);
	keyspace_unlock(mvcc);
	return done;
}

static enum error finish(struct mvcc *mvcc, int64_t revision, enum error error)
{
	for (bool more = true; error == OK && more && !is_done(mvcc, revision);)
		error = compaction_step_in_turn(mvcc, &more);
	/* The thread takes on what a failure, a cancellation or a later compaction has left. */
	keyspace_lock(mvcc);
	background_wake(mvcc);
	keyspace_unlock(mvcc);
	TRY(error);
	return store_sync(mvcc->store);
}

enum error replica_compact(struct mvcc *mvcc, int64_t revision)
{
	return finish(mvcc, revision, compaction_schedule(mvcc, revision));
}

enum error mvcc_compact(struct mvcc *mvcc, int64_t revision)
{
	TRY(keyspace_check_writable(mvcc));
	return replica_compact(mvcc, revision);
}

enum error mvcc_thin(struct mvcc *mvcc)
{
	TRY(keyspace_check_writable(mvcc));
	return finish(mvcc, mvcc->compacted, compaction_thin(mvcc));
}
