/* Reading one key at any revision. */
#include "fs/history/versions.h"

enum error version_at(struct mvcc *mvcc, struct bytes key, int64_t revision, struct row *row,
		      const struct record **record)
{
	struct view *view;
	*record = NULL;
	TRY(view_open(mvcc, VIEW_SNAPSHOT, revision, &view));
	const enum error error = view_get(view, key, row);
	view_close(view);
	if (error == OK)
		*record = &row->record;
	return error == ERR_NOT_FOUND ? OK : error;
}

static size_t note_key(void *exists, const struct key_state *state)
{
	(void)state;
	*(bool *)exists = true;
	return WALK_STOP;
}

enum error version_exists(struct view *view, struct bytes key, bool *exists)
{
	*exists = false;
	return view_walk(view, (struct key_range){.key = key}, WALK_LIVE_KEYS, note_key, exists);
}

enum error version_was_dropped(struct mvcc *mvcc, struct bytes key, int64_t revision, bool *dropped)
{
	struct view *view;
	TRY(view_open(mvcc, VIEW_SNAPSHOT, revision, &view));
	const enum error error = view_was_dropped(view, key, dropped);
	view_close(view);
	return error;
}

static enum error walk_at(struct mvcc *mvcc, int64_t revision, struct key_range range,
			  enum walk_scope scope, key_visitor *visit, void *context)
{
	struct view *view;
	TRY(view_open(mvcc, VIEW_SNAPSHOT, revision, &view));
	const enum error error = view_walk(view, range, scope, visit, context);
	view_close(view);
	return error;
}

static size_t take_deletion(void *deleted, const struct key_state *state)
{
	*(int64_t *)deleted = state->deleted && !state->dropped ? state->modified.main : 0;
	return WALK_STOP;
}

enum error version_deleted_at(struct mvcc *mvcc, struct bytes key, int64_t revision,
			      int64_t *deleted)
{
	*deleted = 0;
	return walk_at(mvcc, revision, (struct key_range){.key = key}, WALK_WITH_DELETED,
		       take_deletion, deleted);
}

struct child_search {
	size_t prefix_size;
	bool found;
};

static size_t find_child(void *context, const struct key_state *state)
{
	struct child_search *search = context;
	search->found = state->key.size > search->prefix_size;
	return search->found ? WALK_STOP : WALK_NEXT;
}

enum error version_has_children(struct mvcc *mvcc, struct bytes prefix, int64_t revision,
				bool *found)
{
	struct child_search search = {prefix.size, false};
	struct buffer end = {0};
	struct key_range below;
	enum error error = key_range_of_prefix(prefix, &end, &below);
	if (error == OK)
		error = walk_at(mvcc, revision, below, WALK_LIVE_KEYS, find_child, &search);
	buffer_free(&end);
	*found = search.found;
	return error;
}
