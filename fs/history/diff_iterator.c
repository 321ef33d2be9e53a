/*
 * A reader sees each key's newest kept row at or below its revision. So a key that differs between
 * two pinned revisions has a kept row between them, however much has been compacted. Those keys are
 * found by scanning that stretch of history if it is short, else by walking the later revision.
 */
#include "fs/history/diff_iterator.h"

#include <stdlib.h>

#include "mvcc/exclusion.h"
#include "mvcc/history.h"
#include "store/base/cancel.h"

#define SCAN_REVISIONS_MAX 16384
#define SCAN_ROWS_MAX 65536
#define WALK_KEYS_MAX 4096
#define KEY_BYTES_MAX ((size_t)4 << 20)
#define KEYS_PER_ROW 4 /* walking this many keys costs about as much as reading one row */

enum stage {
	STAGE_UNDECIDED,
	STAGE_WALKING,
	STAGE_LAST_KEYS,
};

struct side {
	struct view *view;
	struct row row;
};

struct difference {
	struct mvcc *mvcc;
	const struct scope *scope;
	struct side before;
	struct side after;
	int64_t earlier;
	struct view *later;

	enum stage stage;
	struct key_list keys;
	size_t next_key;
	struct buffer from;   /* where this walk starts */
	struct buffer resume; /* where the next one does, if this one stopped short */
	size_t budget;
};

enum error difference_open(struct mvcc *mvcc, const struct scope *scope, int64_t before,
			   int64_t after, struct difference **difference)
{
	struct difference *made = calloc(1, sizeof *made);
	if (made == NULL)
		return ERR_NO_MEMORY;
	made->mvcc = mvcc;
	made->scope = scope;
	enum error error = view_open(mvcc, VIEW_PINNED, before, &made->before.view);
	if (error == OK)
		error = view_open(mvcc, VIEW_PINNED, after, &made->after.view);
	if (error != OK) {
		difference_close(made);
		return error;
	}
	made->earlier = before < after ? before : after;
	made->later = before < after ? made->after.view : made->before.view;
	*difference = made;
	return OK;
}

static void side_close(struct side *side)
{
	if (side->view != NULL)
		view_close(side->view);
	row_free(&side->row);
}

void difference_close(struct difference *difference)
{
	if (difference == NULL)
		return;
	side_close(&difference->before);
	side_close(&difference->after);
	key_list_free(&difference->keys);
	buffer_free(&difference->from);
	buffer_free(&difference->resume);
	free(difference);
}

struct view *difference_before(struct difference *difference)
{
	return difference->before.view;
}

struct view *difference_after(struct difference *difference)
{
	return difference->after.view;
}

static bool spend(struct difference *difference)
{
	const bool full = difference->keys.bytes.size > KEY_BYTES_MAX;
	difference->budget = full ? 0 : difference->budget - 1;
	return difference->budget > 0;
}

static bool collect_row(void *context, const struct record *record)
{
	struct difference *difference = context;
	if (scope_holds(difference->scope, record->key))
		key_list_add(&difference->keys, record->key);
	return spend(difference);
}

static enum error choose_and_scan(struct difference *difference)
{
	const int64_t later = view_revision(difference->later);
	const uint64_t distance = (uint64_t)(later - difference->earlier);
	bool walk = distance > SCAN_REVISIONS_MAX;
	if (!walk)
		TRY(scope_is_small(difference->mvcc, difference->scope, distance * KEYS_PER_ROW,
				   &walk));
	if (!walk) {
		difference->budget = SCAN_ROWS_MAX;
		TRY(history_scan(difference->mvcc, (struct revision){difference->earlier + 1, 0},
				 later, FORWARD, collect_row, difference));
		walk = difference->budget == 0;
	}
	difference->stage = walk ? STAGE_WALKING : STAGE_LAST_KEYS;
	if (walk) {
		key_list_clear(&difference->keys);
		return buffer_set(&difference->resume, difference->scope->range.key);
	}
	key_list_sort(&difference->keys);
	return key_list_status(&difference->keys);
}

static size_t unversioned_key(void *context, const struct key_state *state)
{
	struct difference *difference = context;
	if (!scope_holds(difference->scope, state->key))
		return scope_skip(difference->scope, state->key);
	if (!spend(difference)) {
		buffer_append(&difference->resume, state->key);
		return WALK_STOP;
	}
	if (state->modified.main > difference->earlier)
		key_list_add(&difference->keys, state->key);
	return WALK_NEXT;
}

static enum error walk_on(struct difference *difference)
{
	TRY(buffer_set(&difference->from, buffer_bytes(&difference->resume)));
	buffer_clear(&difference->resume);
	key_list_clear(&difference->keys);
	difference->next_key = 0;
	difference->budget = WALK_KEYS_MAX;
	const struct key_range rest = {buffer_bytes(&difference->from),
				       difference->scope->range.end};
	TRY(view_walk(difference->later, rest, WALK_WITH_DELETED, unversioned_key, difference));
	if (difference->budget > 0)
		difference->stage = STAGE_LAST_KEYS;
	TRY(buffer_status(&difference->resume));
	return key_list_status(&difference->keys);
}

static enum error side_read(struct side *side, struct bytes key, const struct record **record)
{
	const enum error error = view_get(side->view, key, &side->row);
	*record = error == OK ? &side->row.record : NULL;
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error difference_next(struct difference *difference, struct version_pair *pair)
{
	*pair = (struct version_pair){0};
	TRY(cancel_check());
	if (difference->stage == STAGE_UNDECIDED)
		return choose_and_scan(difference);
	if (difference->next_key == key_list_count(&difference->keys))
		return difference->stage == STAGE_WALKING ? walk_on(difference) : OK;
	const struct bytes key = key_list_get(&difference->keys, difference->next_key++);
	bool dropped = false;
	if (mvcc_is_excluded(difference->mvcc, key))
		return OK;
	TRY(side_read(&difference->after, key, &pair->after));
	if (pair->after == NULL)
		TRY(view_was_dropped(difference->after.view, key, &dropped));
	return dropped ? OK : side_read(&difference->before, key, &pair->before);
}

bool difference_has_ended(const struct difference *difference)
{
	return difference->stage == STAGE_LAST_KEYS &&
	       difference->next_key == key_list_count(&difference->keys);
}
