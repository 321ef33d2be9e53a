/*
 * Finding the keys that have rows to delete, a short step at a time. prune.c decides which rows.
 *
 * A pass reads rows in order and prunes their keys, so its cost follows what has changed, and it
 * deletes from few pages at a time. One kind goes from the finished compaction to the compact
 * revision, and another follows the newest revisions for excluded keys. A sweep looks at all keys,
 * once a pin is removed or the patterns change. Each step leaves a consistent store.
 */
#include "mvcc/action_row.h"
#include "mvcc/exclusion.h"
#include "mvcc/keyspace.h"
#include "mvcc/prune.h"
#include "store/base/byte_list.h"
#include "store/base/cancel.h"
#include "store/record_table.h"

#define BATCH_ROWS 32
#define BUSY_BATCH_ROWS 16   /* while others use the keyspace, since a save may wait for a step */
#define SWEEP_KEYS_PER_ROW 8 /* most need nothing */
#define WAITING_KEYS_MAX 1024
#define PAUSE_NS 200000

void compaction_init(struct compaction *compaction)
{
	*compaction = (struct compaction){.lock = PTHREAD_MUTEX_INITIALIZER,
					  .waiting = ORDERED_MAP_OF(int64_t)};
}

void compaction_free(struct compaction *compaction)
{
	buffer_free(&compaction->sweep_next);
	ordered_map_free(&compaction->waiting, NULL);
}

void compaction_request_sweep(struct mvcc *mvcc)
{
	mvcc->compaction.sweep_wanted = true;
}

void compaction_request_exclusion(struct mvcc *mvcc)
{
	mvcc->compaction.exclusion_due = true;
}

void compaction_restart_exclusion(struct mvcc *mvcc)
{
	mvcc->compaction.excluded_until = mvcc->head.revision;
	mvcc->compaction.sweep_wanted |= mvcc_has_exclusions(mvcc);
	background_wake(mvcc);
}

enum error compaction_pause(struct mvcc *mvcc)
{
	return cancel_lock(&mvcc->compaction.lock);
}

void compaction_resume(struct mvcc *mvcc)
{
	(void)pthread_mutex_unlock(&mvcc->compaction.lock);
}

static size_t batch_rows(const struct mvcc *mvcc)
{
	return mvcc->compaction.busy ? BUSY_BATCH_ROWS : BATCH_ROWS;
}

/* Prunes a key, and sees to it that an excluded one is looked at again if it has to be. */
static enum error prune(struct mvcc *mvcc, struct pruning *pruning, struct bytes key)
{
	struct compaction *compaction = &mvcc->compaction;
	TRY(prune_key(mvcc, pruning, key));
	if (pruning->held_by == 0 && !pruning->unfinished)
		return OK;
	int64_t *view = compaction->waiting.count < WAITING_KEYS_MAX
				? ordered_map_add(&compaction->waiting, key)
				: ordered_map_find(&compaction->waiting, key);
	if (view != NULL) {
		*view = pruning->unfinished ? 0 : pruning->held_by;
		compaction->has_ready_key |= pruning->unfinished;
	} else if (pruning->unfinished) {
		compaction->sweep_wanted = true;
	} else {
		compaction->sweep_after_view = pruning->held_by;
	}
	return OK;
}

static bool is_open(const struct mvcc *mvcc, int64_t view)
{
	return view != 0 && pin_first_of_kind(mvcc, PIN_OF_VIEW, view) == view;
}

/* Needs the keyspace's lock. Prunes the first waiting key that no view holds up any more. */
static enum error step_waiting(struct mvcc *mvcc)
{
	struct ordered_map *waiting = &mvcc->compaction.waiting;
	struct map_cursor cursor;
	int64_t *view = ordered_map_seek(waiting, BYTES(""), &cursor);
	while (view != NULL && is_open(mvcc, *view))
		view = ordered_map_next(&cursor);
	mvcc->compaction.has_ready_key = view != NULL;
	if (view == NULL)
		return OK;
	struct pruning pruning = {.compacted = mvcc->head.finished};
	const enum error error = prune(mvcc, &pruning, ordered_map_key(waiting, view));
	TRY(pruning_write(mvcc, &pruning, mvcc->head, error));
	if (pruning.held_by == 0 && !pruning.unfinished)
		ordered_map_remove(waiting, view);
	return OK;
}

/* The keys of the next rows of a pass. */
struct candidates {
	struct compaction_pass pass;
	struct buffer keys;
	size_t rows_left;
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
	if (health == RECORD_LOST || revision_compare(record->at, candidates->pass.next) < 0) {
		candidates->lost = true;
		return true;
	}
	if (record->at.main > candidates->pass.target)
		return false;
	if (!candidates->keys.failed && !is_listed(buffer_bytes(&candidates->keys), record->key))
		byte_list_add(&candidates->keys, record->key);
	candidates->pass.next = (struct revision){record->at.main, record->at.sub + 1};
	return --candidates->rows_left > 0;
}

static enum error compact_candidates(struct mvcc *mvcc, const struct candidates *candidates)
{
	struct pruning pruning = {.compacted = candidates->pass.target,
				  .limit = candidates->pass.next.main};
	struct bytes rest = buffer_bytes(&candidates->keys);
	enum error error = OK;
	for (struct bytes key; error == OK && byte_list_next(&rest, &key);)
		error = prune(mvcc, &pruning, key);
	/* A pass starts with the actions that had not ended by the last one's revision. */
	const int64_t from = mvcc->compaction.compacting.next.main;
	const bool ends = candidates->rows_left > 0;
	if (error == OK)
		error = actions_delete_compacted(mvcc, from > mvcc->head.finished ? from : 0,
						 ends ? pruning.compacted : pruning.limit,
						 pruning.compacted);
	struct head head = mvcc->head;
	if (ends)
		head.finished = pruning.compacted;
	return pruning_write(mvcc, &pruning, head, error);
}

static enum error exclude_candidates(struct mvcc *mvcc, const struct candidates *candidates)
{
	struct pruning pruning = {.compacted = mvcc->head.finished};
	struct bytes rest = buffer_bytes(&candidates->keys);
	enum error error = OK;
	for (struct bytes key; error == OK && byte_list_next(&rest, &key);)
		if (exclusions_match(mvcc, key) > 0)
			error = prune(mvcc, &pruning, key);
	return pruning_write(mvcc, &pruning, mvcc->head, error);
}

static enum error step_pass(struct mvcc *mvcc, struct compaction_pass *pass)
{
	const bool compacts = pass == &mvcc->compaction.compacting;
	struct candidates candidates = {*pass,
					.rows_left = compacts ? batch_rows(mvcc) : BATCH_ROWS};
	enum error error =
		record_table_peek(mvcc->store, &pass->next, collect_candidate, &candidates);
	if (candidates.lost)
		(void)store_report(mvcc->store,
				   fail(ERR_CORRUPT, "compaction met a damaged record; "
						     "run revfs check on the store"));
	if (error == OK)
		error = buffer_status(&candidates.keys);
	if (error == OK) {
		keyspace_lock(mvcc);
		mvcc->compaction.sweep_wanted |= candidates.lost;
		error = compacts ? compact_candidates(mvcc, &candidates)
				 : exclude_candidates(mvcc, &candidates);
		keyspace_unlock(mvcc);
	}
	buffer_free(&candidates.keys);
	TRY(error);
	*pass = (struct compaction_pass){candidates.rows_left > 0 ? 0 : pass->target,
					 candidates.pass.next};
	return OK;
}

/* Needs the keyspace's lock. */
static enum error step_sweep(struct mvcc *mvcc)
{
	struct pruning pruning = {.compacted = mvcc->head.finished, .limit = mvcc->head.finished};
	/* These are the keys that have a row at or before that revision. */
	struct index_cursor cursor = {mvcc->index, INDEX_WITH_DELETED,
				      .revision = mvcc_has_exclusions(mvcc) ? mvcc->head.revision
									    : pruning.limit};
	const size_t rows = batch_rows(mvcc);
	enum error error = index_seek(&cursor, buffer_bytes(&mvcc->compaction.sweep_next));
	for (size_t seen = 0;
	     error == OK && seen < rows * SWEEP_KEYS_PER_ROW && pruning.deleted < (int64_t)rows;
	     seen++) {
		error = prune(mvcc, &pruning, buffer_bytes(&cursor.key));
		if (error == OK)
			error = index_next(&cursor);
	}
	const bool more = error == OK;
	error = pruning_write(mvcc, &pruning, mvcc->head, error == ERR_NOT_FOUND ? OK : error);
	if (error == OK) {
		mvcc->compaction.sweeping = more;
		error = buffer_set(&mvcc->compaction.sweep_next,
				   more ? buffer_bytes(&cursor.key) : BYTES(""));
	}
	index_cursor_free(&cursor);
	return error;
}

/* Needs the keyspace's lock. */
static void start_what_is_due(struct mvcc *mvcc)
{
	struct compaction *compaction = &mvcc->compaction;
	if (compaction->compacting.target == 0 && mvcc->head.finished < mvcc->compacted)
		compaction->compacting =
			(struct compaction_pass){mvcc->compacted, {mvcc->head.finished, 0}};
	if (compaction->exclusion_due && compaction->excluding.target == 0) {
		if (compaction->excluded_until < mvcc->head.revision)
			compaction->excluding = (struct compaction_pass){
				mvcc->head.revision, {compaction->excluded_until + 1, 0}};
		compaction->excluded_until = mvcc->head.revision;
		compaction->exclusion_due = false;
		compaction->has_ready_key = compaction->waiting.count > 0;
		if (compaction->sweep_after_view != 0 &&
		    !is_open(mvcc, compaction->sweep_after_view)) {
			compaction->sweep_wanted = true;
			compaction->sweep_after_view = 0;
		}
	}
	if (compaction->compacting.target == 0 && !compaction->sweeping) {
		compaction->sweeping = compaction->sweep_wanted;
		compaction->sweep_wanted = false;
	}
}

/*
 * Needs the compaction's lock. Exclusion may never be done, so it takes a step beside each of the
 * others. A sweep waits for a compaction's pass, and keeps its place meanwhile.
 */
static enum error step(struct mvcc *mvcc, bool *more)
{
	struct compaction *compaction = &mvcc->compaction;
	keyspace_lock(mvcc);
	start_what_is_due(mvcc);
	*more = compaction->compacting.target != 0 || compaction->sweeping ||
		compaction->excluding.target != 0 || compaction->has_ready_key;
	enum error error = compaction->has_ready_key ? step_waiting(mvcc) : OK;
	if (error == OK && compaction->compacting.target == 0 && compaction->sweeping)
		error = step_sweep(mvcc);
	keyspace_unlock(mvcc);
	if (error == OK && compaction->compacting.target != 0)
		error = step_pass(mvcc, &compaction->compacting);
	if (error == OK && compaction->excluding.target != 0)
		error = step_pass(mvcc, &compaction->excluding);
	return error;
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
	mvcc->compaction.busy = busy;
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

enum error compaction_step_in_turn(struct mvcc *mvcc, bool *more)
{
	TRY(cancel_check());
	TRY(cancel_lock(&mvcc->compaction.lock));
	return step_and_yield(mvcc, more);
}

/* Needs the compaction's lock. */
static bool is_settled(struct mvcc *mvcc)
{
	const struct compaction *compaction = &mvcc->compaction;
	keyspace_lock(mvcc);
	const bool sweeps = compaction->sweep_wanted || compaction->sweeping;
	keyspace_unlock(mvcc);
	return !sweeps && compaction->excluding.target == 0 && !compaction->has_ready_key;
}

enum error compaction_pause_when_settled(struct mvcc *mvcc)
{
	for (bool more;;) {
		TRY(cancel_check());
		TRY(compaction_pause(mvcc));
		if (is_settled(mvcc))
			return OK;
		TRY(step_and_yield(mvcc, &more));
	}
}
