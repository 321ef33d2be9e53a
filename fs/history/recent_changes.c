/*
 * Two ways to the same changes. Scanning the history backwards suits a large or busy scope; asking
 * the index for each key's revisions suits a small or quiet one. A scan gives way to the index once
 * it has cost as much as the index would.
 */
#include "fs/history/recent_changes.h"

#include <stdlib.h>

#include "mvcc/history.h"

#define STEP_ROWS 4096
#define KEYS_ALWAYS_CHEAP 256
#define WALK_KEYS_MAX 1024

static int newest_first(const void *a, const void *b)
{
	return revision_compare(*(const struct revision *)b, *(const struct revision *)a);
}

struct step {
	struct recent *recent;
	size_t wanted;
	record_visitor *visit;
	void *context;
	bool stopped; /* by the visitor, or by a bound on the step */

	size_t rows; /* that a scan has looked at */

	struct revision *found; /* from the index; has capacity for twice what is wanted */
	size_t found_count;
	struct revision floor; /* nothing at or below it can be among the newest */
	struct key_list keys;
	size_t keys_walked;
	struct buffer resume;
};

static bool scan_row(void *context, const struct record *record)
{
	struct step *step = context;
	struct recent *recent = step->recent;
	if (revision_compare(record->at, recent->below) >= 0)
		return true;
	recent->below = record->at;
	recent->scanned++;
	if (scope_holds(recent->scope, record->key))
		step->stopped = !step->visit(step->context, record) || --step->wanted == 0;
	step->stopped |= ++step->rows == STEP_ROWS;
	return !step->stopped;
}

static enum error step_by_scan(struct step *step)
{
	struct recent *recent = step->recent;
	TRY(history_scan(recent->mvcc, recent->below, recent->after + 1, BACKWARD, scan_row, step));
	recent->ended = !step->stopped;
	return OK;
}

static void keep_newest(struct step *step)
{
	qsort(step->found, step->found_count, sizeof *step->found, newest_first);
	if (step->found_count < step->wanted)
		return;
	step->found_count = step->wanted;
	step->floor = step->found[step->wanted - 1];
}

static size_t collect_position(void *context, const struct key_state *state)
{
	struct step *step = context;
	if (revision_compare(state->modified, step->floor) <= 0)
		return WALK_STOP;
	if (revision_compare(state->modified, step->recent->below) < 0)
		step->found[step->found_count++] = state->modified;
	if (step->found_count == 2 * step->wanted)
		keep_newest(step);
	return WALK_NEXT;
}

static size_t unversioned_key(void *context, const struct key_state *state)
{
	struct step *step = context;
	if (!scope_holds(step->recent->scope, state->key))
		return scope_skip(step->recent->scope, state->key);
	if (++step->keys_walked > WALK_KEYS_MAX) {
		buffer_append(&step->resume, state->key);
		return WALK_STOP;
	}
	if (revision_compare(state->modified, step->floor) > 0)
		key_list_add(&step->keys, state->key);
	return WALK_NEXT;
}

/* `from` is scratch space. */
static enum error find_newest(struct step *step, struct buffer *from)
{
	struct mvcc *mvcc = step->recent->mvcc;
	struct key_range range = step->recent->scope->range;
	do {
		buffer_clear(&step->resume);
		key_list_clear(&step->keys);
		step->keys_walked = 0;
		TRY(history_keys(mvcc, range, unversioned_key, step));
		TRY(key_list_status(&step->keys));
		for (size_t i = 0; i < key_list_count(&step->keys); i++)
			TRY(history_of_key(mvcc, key_list_get(&step->keys, i), BACKWARD,
					   collect_position, step));
		TRY(buffer_status(&step->resume));
		TRY(buffer_set(from, buffer_bytes(&step->resume)));
		range.key = buffer_bytes(from);
	} while (step->keys_walked > WALK_KEYS_MAX);
	keep_newest(step);
	return OK;
}

/* Another row comes first if the one sought has just been compacted. */
static bool visit_if_sought(void *context, const struct record *record)
{
	struct step *step = context;
	if (revision_compare(record->at, step->recent->below) == 0)
		step->stopped = !step->visit(step->context, record);
	return false;
}

static enum error step_by_index(struct step *step)
{
	struct recent *recent = step->recent;
	struct buffer from = {0};
	step->floor = (struct revision){recent->after, INT64_MAX};
	step->found = calloc(2 * step->wanted, sizeof *step->found);
	enum error error = step->found != NULL ? find_newest(step, &from) : ERR_NO_MEMORY;
	for (size_t i = 0; error == OK && i < step->found_count && !step->stopped; i++) {
		recent->below = step->found[i];
		error = history_scan(recent->mvcc, recent->below, recent->below.main, FORWARD,
				     visit_if_sought, step);
	}
	recent->ended = !step->stopped && step->found_count < step->wanted;
	recent->scanned = 0;
	recent->reconsider = 0;
	free(step->found);
	key_list_free(&step->keys);
	buffer_free(&step->resume);
	buffer_free(&from);
	return error;
}

enum error recent_step(struct recent *recent, uint64_t wanted, record_visitor *visit, void *context)
{
	struct step step = {
		.recent = recent,
		.wanted = wanted < STEP_ROWS ? wanted : STEP_ROWS,
		.visit = visit,
		.context = context,
	};
	bool by_index = false;
	if (!recent->scope->is_root && recent->scanned >= recent->reconsider) {
		TRY(scope_is_small(recent->mvcc, recent->scope, recent->scanned + KEYS_ALWAYS_CHEAP,
				   &by_index));
		recent->reconsider = 2 * recent->scanned + 1;
	}
	return by_index ? step_by_index(&step) : step_by_scan(&step);
}
