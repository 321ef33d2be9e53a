/* Following a file forwards through the tombstones of its keys. */
#include "fs/undo/locate.h"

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

static enum error read_action(struct search *search, int64_t revision)
{
	TRY(history_get(search->mvcc, buffer_bytes(search->key), revision, &search->row));
	return action_of_record(search->mvcc, &search->row.record, &search->action);
}

/* Whether the file came back to its key: as an editor saves, or by an undo or a restore. */
static enum error came_back(struct search *search, bool *back)
{
	*back = false;
	if (search->remade == 0)
		return OK;
	TRY(read_action(search, search->remade));
	const enum action_kind kind = search->action.label.kind;
	*back = kind == ACTION_UNDO || kind == ACTION_RESTORE;
	if (*back || kind == ACTION_UNLABELLED)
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
			TRY(renames_find(search->renames, search->deleted, buffer_bytes(search->key),
					 FORWARD, &renamed));
		if (renamed.size > 0)
			TRY(buffer_set(search->key, renamed));
		search->since = search->deleted;
	}
}

enum error locate_file(struct renames *renames, struct bytes key, int64_t then, int64_t now,
		       struct buffer *found)
{
	struct search search = {
		.renames = renames, .mvcc = renames->fs->mvcc, .since = then, .now = now, .key = found};
	const struct record *present = NULL;
	bool exists = false;
	enum error error = buffer_set(found, key);
	if (error == OK)
		error = follow(&search, &exists);
	if (error == OK && !exists)
		error = version_at(search.mvcc, key, now, &search.row, &present);
	if (error == OK && !exists)
		error = buffer_set(found, present != NULL ? key : BYTES(""));
	row_free(&search.row);
	action_row_free(&search.action);
	return error;
}
