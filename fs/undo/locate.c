/* Following a file forwards through the tombstones of its keys. */
#include "fs/undo/locate.h"

#include "fs/history/compare_versions.h"
#include "fs/history/versions.h"
#include "mvcc/action.h"
#include "store/base/cancel.h"

struct search {
	struct renames *renames;
	struct mvcc *mvcc;
	int64_t since;
	int64_t now;
	struct buffer *key;
	struct row row;
	struct row old;
	struct action_row action;

	int64_t deleted; /* the key's first tombstone after `since`, or 0 */
	int64_t remade;	 /* the put that follows it, or 0 */
	int64_t next;	 /* while the rows are visited, the one after */
};

static size_t note_row(void *context, const struct key_state *state)
{
	struct search *search = context;
	const int64_t revision = state->modified.main;
	if (revision <= search->since)
		return WALK_STOP;
	if (revision > search->now)
		return WALK_NEXT;
	if (state->deleted) {
		search->deleted = revision;
		search->remade = search->next;
	}
	search->next = revision;
	return WALK_NEXT;
}

/* Whether an undo or a restore made that version of the key. It reads the action. */
static enum error is_reversal(struct search *search, int64_t revision, bool *reversal)
{
	TRY(history_get(search->mvcc, buffer_bytes(search->key), revision, &search->row));
	TRY(action_of_record(search->mvcc, &search->row.record, &search->action));
	const enum action_kind kind = search->action.label.kind;
	*reversal = kind == ACTION_UNDO || kind == ACTION_RESTORE;
	return OK;
}

/* Whether the file came back to its key: as an editor saves, or by an undo or a restore. */
static enum error came_back(struct search *search, bool *back)
{
	*back = false;
	if (search->remade == 0)
		return OK;
	TRY(is_reversal(search, search->remade, back));
	if (*back || search->action.label.kind == ACTION_UNLABELLED)
		return OK;
	TRY(history_get(search->mvcc, buffer_bytes(search->key), search->deleted, &search->row));
	*back = action_has_record(&search->action, &search->row.record);
	return OK;
}

static enum error follow(struct search *search, bool *exists)
{
	for (;;) {
		const struct record *present;
		struct bytes renamed = {0};
		bool back;
		TRY(cancel_check());
		TRY(version_at(search->mvcc, buffer_bytes(search->key), search->now, &search->row,
			       &present));
		*exists = present != NULL;
		if (present != NULL && present->create_revision <= search->since)
			return OK;
		search->deleted = search->remade = search->next = 0;
		TRY(history_of_key(search->mvcc, buffer_bytes(search->key), BACKWARD, note_row,
				   search));
		if (search->deleted == 0)
			return OK;
		TRY(came_back(search, &back));
		if (!back)
			TRY(renames_find(search->renames, search->deleted,
					 buffer_bytes(search->key), FORWARD, &renamed));
		if (renamed.size > 0)
			TRY(buffer_set(search->key, renamed));
		search->since = search->deleted;
	}
}

/* After an undo of renames, only its bytes, or who put it, may show that a file is back. */
static enum error is_unchanged(struct search *search, struct bytes key, bool *exists,
			       bool *unchanged)
{
	const struct record *present;
	const struct record *old;
	enum change_status status;
	TRY(version_at(search->mvcc, key, search->now, &search->row, &present));
	*exists = present != NULL;
	*unchanged = present != NULL && present->create_revision <= search->since;
	if (present == NULL || *unchanged)
		return OK;
	if (key_is_directory(key))
		return is_reversal(search, present->at.main, unchanged);
	TRY(version_at(search->mvcc, key, search->since, &search->old, &old));
	TRY(version_compare(search->renames->fs, (struct version_pair){old, present},
			    COMPARE_BY_BYTES, &status));
	*unchanged = status == CHANGE_NONE || status == CHANGE_ATTRIBUTES;
	return OK;
}

static enum error locate(struct search *search, struct bytes key)
{
	bool key_exists;
	bool found;
	TRY(buffer_set(search->key, key));
	TRY(is_unchanged(search, key, &key_exists, &found));
	if (!found)
		TRY(follow(search, &found));
	return found ? OK : buffer_set(search->key, key_exists ? key : BYTES(""));
}

enum error locate_file(struct renames *renames, struct bytes key, int64_t then, int64_t now,
		       struct buffer *found)
{
	struct search search = {.renames = renames,
				.mvcc = renames->fs->mvcc,
				.since = then,
				.now = now,
				.key = found};
	const enum error error = locate(&search, key);
	row_free(&search.row);
	row_free(&search.old);
	action_row_free(&search.action);
	return error;
}
