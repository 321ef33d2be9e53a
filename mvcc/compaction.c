/*
 * Dropping the rows that nothing shows any more.
 *
 * 1. A compaction is on disk, then shown, and only then are rows dropped, in batches that each
 *    leave a sound store. A restart carries on from the last finished one.
 * 2. All the rows of the compact revision stay, so a watcher can start there.
 * 3. Below it, a put stays while the compact revision or a pin shows it.
 * 4. A tombstone stays while the put before it does, or that put would look current.
 *
 * A pass reads the rows between the finished revision and its target in order, and prunes their
 * keys. So it costs what has changed, and deletes from few pages at a time. What a pin kept is
 * found by a sweep over all keys once the pin has gone.
 */
#include <inttypes.h>

#include "mvcc/background.h"
#include "mvcc/pin.h"
#include "store/base/byte_list.h"
#include "store/base/cancel.h"

#define BATCH_KEYS 32
#define SWEEP_KEYS 256 /* looked at in one batch; most need nothing */
#define PAUSE_NS 200000

/* The keys of one batch, and what each one's index becomes once the batch is written. */
struct pruning {
	int64_t target;
	int64_t limit; /* later rows wait for a later batch */
	struct {
		struct key_index *index;
		struct key_index pruned;
	} keys[BATCH_KEYS];
	size_t count;
	int64_t dropped;
};

static bool stays(const struct mvcc *mvcc, int64_t target, const struct key_index *index,
		  size_t position, const struct key_version *version, bool after_put)
{
	if (version->at.main >= target)
		return true;
	if (version->tombstone)
		return after_put;
	if (position + 1 == key_index_count(index))
		return true;
	const int64_t superseded = key_index_get(index, position + 1).at.main;
	return superseded > target || pin_first_from(mvcc, version->at.main) < superseded;
}

/* The position of the first row that goes, or `end` if none before that does. */
static size_t first_to_go(const struct mvcc *mvcc, int64_t target, const struct key_index *index,
			  size_t end)
{
	bool after_put = false;
	for (size_t position = 0; position < end; position++) {
		const struct key_version version = key_index_get(index, position);
		if (!stays(mvcc, target, index, position, &version, after_put))
			return position;
		after_put = !version.tombstone;
	}
	return end;
}

static enum error plan_key(struct mvcc *mvcc, struct pruning *pruning, struct key_index *index)
{
	for (size_t i = 0; i < pruning->count; i++)
		if (pruning->keys[i].index == index)
			return OK;
	const size_t end = key_index_rank(index, pruning->limit);
	if (first_to_go(mvcc, pruning->target, index, end) == end)
		return OK;
	pruning->keys[pruning->count].index = index;
	struct key_index *pruned = &pruning->keys[pruning->count++].pruned;
	bool after_put = false;
	for (size_t position = 0; position < end; position++) {
		const struct key_version version = key_index_get(index, position);
		if (stays(mvcc, pruning->target, index, position, &version, after_put)) {
			TRY(key_index_append(pruned, &version));
			after_put = !version.tombstone;
		} else {
			TRY(keyspace_delete_row(mvcc, &version));
			pruning->dropped++;
		}
	}
	return key_index_append_rest(pruned, index, end);
}

/* Writes the batch unless planning it failed, and makes the index agree either way. */
static enum error carry_out(struct mvcc *mvcc, struct pruning *pruning, struct head head,
			    enum error error)
{
	head.rows -= pruning->dropped;
	if (error == OK && memcmp(&head, &mvcc->head, sizeof head) != 0)
		error = keyspace_write(mvcc, &head);
	store_batch_clear(&mvcc->batch);
	for (size_t i = 0; i < pruning->count; i++) {
		struct key_index *index = pruning->keys[i].index;
		if (error != OK) {
			key_index_free(&pruning->keys[i].pruned);
			continue;
		}
		key_index_free(index);
		*index = pruning->keys[i].pruned;
		if (key_index_count(index) == 0)
			ordered_map_remove(&mvcc->keys, index);
	}
	if (error == OK)
		mvcc->counts.keys_compacted += (uint64_t)pruning->dropped;
	return error;
}

/* The keys of the next rows of a pass. */
struct survey {
	int64_t target;
	struct revision next;
	struct buffer keys;
	size_t count;
	bool lost; /* the pass has to be made up for by a sweep */
};

static bool survey_row(void *context, struct bytes key, struct bytes stored)
{
	struct survey *survey = context;
	struct record record;
	if (record_peek(key, stored, &record) == RECORD_LOST ||
	    revision_compare(record.at, survey->next) < 0) {
		survey->lost = true;
		return true;
	}
	if (record.at.main > survey->target)
		return false;
	byte_list_add(&survey->keys, record.key);
	survey->next = (struct revision){record.at.main, record.at.sub + 1};
	return ++survey->count < BATCH_KEYS;
}

static enum error prune_surveyed(struct mvcc *mvcc, const struct survey *survey)
{
	struct pruning pruning = {.target = survey->target, .limit = survey->next.main};
	struct bytes rest = buffer_bytes(&survey->keys);
	enum error error = OK;
	for (struct bytes key; error == OK && byte_list_next(&rest, &key);) {
		struct key_index *index = ordered_map_find(&mvcc->keys, key);
		if (index != NULL)
			error = plan_key(mvcc, &pruning, index);
	}
	struct head head = mvcc->head;
	if (survey->count < BATCH_KEYS)
		head.finished = survey->target;
	mvcc->sweep_wanted |= survey->lost;
	return carry_out(mvcc, &pruning, head, error);
}

static enum error step_pass(struct mvcc *mvcc)
{
	struct survey survey = {.target = mvcc->pass.target, .next = mvcc->pass.next};
	const struct row_key from = row_key_of(survey.next, false);
	enum error error = store_scan(mvcc->store, TABLE_REVISIONS, row_key_bytes(&from), FORWARD,
				      survey_row, &survey);
	if (survey.lost)
		(void)store_report(mvcc->store,
				   fail(ERR_CORRUPT, "compaction met a damaged record; "
						     "run revfs check on the store"));
	if (error == OK)
		error = buffer_status(&survey.keys);
	if (error == OK) {
		keyspace_lock(mvcc);
		error = prune_surveyed(mvcc, &survey);
		keyspace_unlock(mvcc);
	}
	buffer_free(&survey.keys);
	TRY(error);
	mvcc->pass.next = survey.next;
	if (survey.count < BATCH_KEYS)
		mvcc->pass.target = 0;
	return OK;
}

/* Needs the keyspace's lock. */
static enum error step_sweep(struct mvcc *mvcc)
{
	struct pruning pruning = {.target = mvcc->head.finished, .limit = mvcc->head.finished};
	struct map_cursor cursor;
	struct buffer next = {0};
	enum error error = OK;
	struct key_index *index =
		ordered_map_seek(&mvcc->keys, buffer_bytes(&mvcc->pass.sweep_next), &cursor);
	for (size_t seen = 0;
	     index != NULL && error == OK && seen < SWEEP_KEYS && pruning.count < BATCH_KEYS;
	     seen++, index = ordered_map_next(&cursor))
		error = plan_key(mvcc, &pruning, index);
	if (error == OK && index != NULL)
		error = buffer_set(&next, ordered_map_key(&mvcc->keys, index));
	error = carry_out(mvcc, &pruning, mvcc->head, error);
	buffer_free(error == OK ? &mvcc->pass.sweep_next : &next);
	TRY(error);
	mvcc->pass.sweep_next = next;
	mvcc->pass.sweeping = index != NULL;
	return OK;
}

/* Needs `pruning`. Passes come first, but a sweep that one interrupts keeps its place. */
static enum error step(struct mvcc *mvcc, bool *more)
{
	enum error error = OK;
	keyspace_lock(mvcc);
	if (mvcc->pass.target == 0 && mvcc->head.finished < mvcc->compacted) {
		mvcc->pass.target = mvcc->compacted;
		mvcc->pass.next = (struct revision){mvcc->head.finished, 0};
	}
	if (mvcc->pass.target == 0 && !mvcc->pass.sweeping) {
		mvcc->pass.sweeping = mvcc->sweep_wanted;
		mvcc->sweep_wanted = false;
	}
	*more = mvcc->pass.target != 0 || mvcc->pass.sweeping;
	if (mvcc->pass.target == 0 && mvcc->pass.sweeping)
		error = step_sweep(mvcc);
	keyspace_unlock(mvcc);
	return mvcc->pass.target != 0 ? step_pass(mvcc) : error;
}

/* Changes whenever another thread has made a revision or waited for the lock. */
static uint64_t activity(const struct mvcc *mvcc)
{
	return mvcc->waits + (uint64_t)mvcc->revision;
}

/* Takes over `pruning`. Runs flat out on an idle keyspace, and leaves a busy one time. */
static enum error step_and_yield(struct mvcc *mvcc, bool *more)
{
	const enum error error = step(mvcc, more);
	const bool busy = activity(mvcc) != mvcc->pass.activity;
	mvcc->pass.activity = activity(mvcc);
	(void)pthread_mutex_unlock(&mvcc->pruning);
	if (*more)
		store_pace(mvcc->store);
	if (busy && *more)
		(void)nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
	return error;
}

enum error compaction_step(struct mvcc *mvcc, bool *more)
{
	return pthread_mutex_trylock(&mvcc->pruning) == 0 ? step_and_yield(mvcc, more) : ERR_BUSY;
}

/* A gap matters until nothing at or before its end can be read or watched. */
static enum error forget_gaps(struct mvcc *mvcc)
{
	struct map_cursor cursor;
	for (struct gap *gap; (gap = ordered_map_seek(&mvcc->gaps, BYTES(""), &cursor)) != NULL &&
			      gap->resumed < mvcc->compacted;) {
		struct head head = mvcc->head;
		head.gaps--;
		gap_delete(mvcc, gap);
		TRY(keyspace_write(mvcc, &head));
		ordered_map_remove(&mvcc->gaps, gap);
	}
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
		error = eras_forget(mvcc);
	keyspace_unlock(mvcc);
	keyspace_announce(mvcc);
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
			error = cancel_lock(&mvcc->pruning);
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
