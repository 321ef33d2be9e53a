/*
 * Deleting the rows that no readable revision needs any more.
 *
 * 1. A compaction is first put on disk, then made visible to readers, and only then are rows
 *    deleted, in batches that each leave a consistent store. A restart goes on from the last
 *    compaction that finished.
 * 2. All the rows of the compact revision stay, so that a watcher can start there.
 * 3. Below it, a put stays while it is the key's version at the compact revision or at a pin.
 * 4. A tombstone stays while the put before it does, since that put would otherwise look current.
 *
 * A pass reads the rows between the finished revision and its target in order, and prunes their
 * keys. So its cost follows what has changed, and it deletes from few pages at a time. The rows
 * that only a pin kept are found by a sweep over all keys once the pin is removed.
 */
#include "mvcc/compaction.h"

#include <inttypes.h>

#include "mvcc/keyspace.h"
#include "store/base/byte_list.h"
#include "store/base/cancel.h"
#include "store/record_table.h"

#define BATCH_KEYS 32
#define SWEEP_KEYS 256 /* looked at in one batch; most need nothing */
#define PAUSE_NS 200000

/* One batch of deletions. */
struct pruning {
	int64_t target;
	int64_t limit; /* later rows wait for a later batch */
	int64_t dropped;
};

void compaction_init(struct compaction *compaction)
{
	*compaction = (struct compaction){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void compaction_free(struct compaction *compaction)
{
	buffer_free(&compaction->sweep_next);
}

void compaction_request_sweep(struct mvcc *mvcc)
{
	mvcc->compaction.sweep_wanted = true;
}

enum error compaction_pause(struct mvcc *mvcc)
{
	return cancel_lock(&mvcc->compaction.lock);
}

void compaction_resume(struct mvcc *mvcc)
{
	(void)pthread_mutex_unlock(&mvcc->compaction.lock);
}

static bool stays(const struct mvcc *mvcc, int64_t target, const struct index_entry *row,
		  bool after_put)
{
	if (row->version.at.main >= target)
		return true;
	if (row->version.tombstone)
		return after_put;
	return row->until > target || pin_first_from(mvcc, row->version.at.main) < row->until;
}

/* Call it once for each key of a batch. */
static enum error plan_key(struct mvcc *mvcc, struct pruning *pruning, struct bytes key)
{
	struct index_entry row = {0};
	bool after_put = false;
	while (row.until <= pruning->limit) {
		const enum error error = index_find_after(mvcc->index, key, row.version.at, &row);
		if (error != OK || row.version.at.main > pruning->limit)
			return error == ERR_NOT_FOUND ? OK : error;
		if (stays(mvcc, pruning->target, &row, after_put)) {
			after_put = !row.version.tombstone;
		} else {
			TRY(keyspace_delete_row(mvcc, key, &row.version));
			pruning->dropped++;
		}
	}
	return OK;
}

/* Writes the batch unless planning it failed. */
static enum error apply_pruning(struct mvcc *mvcc, const struct pruning *pruning, struct head head,
				enum error error)
{
	head.rows -= pruning->dropped;
	if (error == OK &&
	    (memcmp(&head, &mvcc->head, sizeof head) != 0 || mvcc->batch.encoded.size > 0))
		error = keyspace_write(mvcc, &head);
	keyspace_drop_batch(mvcc);
	if (error == OK)
		mvcc->counts.keys_compacted += (uint64_t)pruning->dropped;
	return error;
}

/* The keys of the next rows of a pass. */
struct candidates {
	int64_t target;
	struct revision next;
	struct buffer keys;
	size_t count;
	bool lost; /* a damaged row was skipped, so a sweep is needed */
};

static bool is_listed(struct bytes list, struct bytes key)
{
	for (struct bytes listed; byte_list_next(&list, &listed);)
		if (bytes_equal(listed, key))
			return true;
	return false;
}

static bool collect_candidate(void *context, enum record_health health, const struct record *record)
{
	struct candidates *candidates = context;
	if (health == RECORD_LOST || revision_compare(record->at, candidates->next) < 0) {
		candidates->lost = true;
		return true;
	}
	if (record->at.main > candidates->target)
		return false;
	if (!candidates->keys.failed && !is_listed(buffer_bytes(&candidates->keys), record->key))
		byte_list_add(&candidates->keys, record->key);
	candidates->next = (struct revision){record->at.main, record->at.sub + 1};
	return ++candidates->count < BATCH_KEYS;
}

static enum error prune_candidates(struct mvcc *mvcc, const struct candidates *candidates)
{
	struct pruning pruning = {.target = candidates->target, .limit = candidates->next.main};
	struct bytes rest = buffer_bytes(&candidates->keys);
	enum error error = OK;
	for (struct bytes key; error == OK && byte_list_next(&rest, &key);)
		error = plan_key(mvcc, &pruning, key);
	/* A pass starts with the actions that had not ended by the last one's revision. */
	const int64_t from = mvcc->compaction.next.main;
	if (error == OK)
		error = actions_delete_compacted(mvcc, from > mvcc->head.finished ? from : 0,
						 pruning.limit, pruning.target);
	struct head head = mvcc->head;
	if (candidates->count < BATCH_KEYS)
		head.finished = candidates->target;
	mvcc->compaction.sweep_wanted |= candidates->lost;
	return apply_pruning(mvcc, &pruning, head, error);
}

static enum error step_pass(struct mvcc *mvcc)
{
	struct candidates candidates = {.target = mvcc->compaction.target,
					.next = mvcc->compaction.next};
	enum error error = record_table_peek(mvcc->store, &mvcc->compaction.next, collect_candidate,
					     &candidates);
	if (candidates.lost)
		(void)store_report(mvcc->store,
				   fail(ERR_CORRUPT, "compaction met a damaged record; "
						     "run revfs check on the store"));
	if (error == OK)
		error = buffer_status(&candidates.keys);
	if (error == OK) {
		keyspace_lock(mvcc);
		error = prune_candidates(mvcc, &candidates);
		keyspace_unlock(mvcc);
	}
	buffer_free(&candidates.keys);
	TRY(error);
	mvcc->compaction.next = candidates.next;
	if (candidates.count < BATCH_KEYS)
		mvcc->compaction.target = 0;
	return OK;
}

/* Needs the keyspace's lock. */
static enum error step_sweep(struct mvcc *mvcc)
{
	struct pruning pruning = {.target = mvcc->head.finished, .limit = mvcc->head.finished};
	/* These are the keys that have a row at or before that revision. */
	struct index_cursor cursor = {mvcc->index, INDEX_WITH_DELETED, .revision = pruning.limit};
	enum error error = index_seek(&cursor, buffer_bytes(&mvcc->compaction.sweep_next));
	for (size_t seen = 0; error == OK && seen < SWEEP_KEYS && pruning.dropped < BATCH_KEYS;
	     seen++) {
		error = plan_key(mvcc, &pruning, buffer_bytes(&cursor.key));
		if (error == OK)
			error = index_next(&cursor);
	}
	const bool more = error == OK;
	error = apply_pruning(mvcc, &pruning, mvcc->head, error == ERR_NOT_FOUND ? OK : error);
	if (error == OK) {
		mvcc->compaction.sweeping = more;
		error = buffer_set(&mvcc->compaction.sweep_next,
				   more ? buffer_bytes(&cursor.key) : BYTES(""));
	}
	index_cursor_free(&cursor);
	return error;
}

/*
 * Needs the compaction's lock. Passes come first, but a sweep that one interrupts keeps its place.
 */
static enum error step(struct mvcc *mvcc, bool *more)
{
	enum error error = OK;
	keyspace_lock(mvcc);
	if (mvcc->compaction.target == 0 && mvcc->head.finished < mvcc->compacted) {
		mvcc->compaction.target = mvcc->compacted;
		mvcc->compaction.next = (struct revision){mvcc->head.finished, 0};
	}
	if (mvcc->compaction.target == 0 && !mvcc->compaction.sweeping) {
		mvcc->compaction.sweeping = mvcc->compaction.sweep_wanted;
		mvcc->compaction.sweep_wanted = false;
	}
	*more = mvcc->compaction.target != 0 || mvcc->compaction.sweeping;
	if (mvcc->compaction.target == 0 && mvcc->compaction.sweeping)
		error = step_sweep(mvcc);
	keyspace_unlock(mvcc);
	return mvcc->compaction.target != 0 ? step_pass(mvcc) : error;
}

/* Changes whenever another thread has made a revision or waited for the lock. */
static uint64_t activity(const struct mvcc *mvcc)
{
	return mvcc->lock_waits + (uint64_t)mvcc->revision;
}

/*
 * Releases the compaction's lock, which the caller took. Pauses after the step if other threads are
 * using the keyspace.
 */
static enum error step_and_yield(struct mvcc *mvcc, bool *more)
{
	const enum error error = step(mvcc, more);
	const bool busy = activity(mvcc) != mvcc->compaction.activity;
	mvcc->compaction.activity = activity(mvcc);
	(void)pthread_mutex_unlock(&mvcc->compaction.lock);
	if (*more)
		store_throttle(mvcc->store);
	if (busy && *more)
		(void)nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
	return error;
}

enum error compaction_step(struct mvcc *mvcc, bool *more)
{
	return pthread_mutex_trylock(&mvcc->compaction.lock) == 0 ? step_and_yield(mvcc, more)
								  : ERR_BUSY;
}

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

static enum error write_schedule(struct mvcc *mvcc, int64_t revision)
{
	if (revision > mvcc->head.revision)
		return keyspace_fail_future(mvcc, revision);
	if (revision <= mvcc->head.scheduled)
		return fail(ERR_COMPACTED,
			    "revision %" PRId64
			    " is compacted already; the oldest kept is %" PRId64,
			    revision, mvcc->head.scheduled > 1 ? mvcc->head.scheduled : 1);
	struct head head = mvcc->head;
	head.scheduled = revision;
	return keyspace_write(mvcc, &head);
}

enum error compaction_schedule(struct mvcc *mvcc, int64_t revision)
{
	keyspace_lock(mvcc);
	enum error error = write_schedule(mvcc, revision);
	const uint64_t ticket = mvcc->ticket;
	keyspace_unlock(mvcc);
	TRY(error);
	TRY(store_wait(mvcc->store, ticket));

	keyspace_lock(mvcc);
	if (revision > mvcc->compacted)
		mvcc->compacted = revision;
	error = forget_gaps(mvcc);
	if (error == OK)
		error = forget_eras(mvcc);
	keyspace_unlock(mvcc);
	observer_notify(&mvcc->observer);
	return error;
}

/* Whether the rows of a compaction, and those of pins that went before it, are all dropped. */
static bool is_done(struct mvcc *mvcc, int64_t revision, bool more)
{
	keyspace_lock(mvcc);
	const bool done = !more || (mvcc->head.finished >= revision && mvcc->compacted > revision);
	keyspace_unlock(mvcc);
	return done;
}

enum error replica_compact(struct mvcc *mvcc, int64_t revision)
{
	enum error error = compaction_schedule(mvcc, revision);
	for (bool more = true; error == OK && !is_done(mvcc, revision, more);) {
		error = cancel_check();
		if (error == OK)
			error = cancel_lock(&mvcc->compaction.lock);
		if (error == OK)
			error = step_and_yield(mvcc, &more);
	}
	/* The thread takes on what a failure, a cancellation or a later compaction has left. */
	keyspace_lock(mvcc);
	background_wake(mvcc);
	keyspace_unlock(mvcc);
	TRY(error);
	return store_sync(mvcc->store);
}

enum error mvcc_compact(struct mvcc *mvcc, int64_t revision)
{
	TRY(keyspace_check_writable(mvcc));
	return replica_compact(mvcc, revision);
}
