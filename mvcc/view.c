/* Views: the keyspace as one reader sees it. */
#include "mvcc/view.h"

#include <stdlib.h>

#include "mvcc/change_internal.h"
#include "mvcc/links.h"
#include "mvcc/pin.h"
#include "mvcc/write_set.h"
#include "store/base/byte_list.h"

struct view {
	struct mvcc *mvcc;
	enum view_kind kind;
	int64_t revision;
	bool hides_excluded;
	struct write_set write_set;
};

static bool is_pinned(const struct view *view)
{
	return view->kind == VIEW_PINNED || view->kind == VIEW_TRANSACTION;
}

enum error view_open(struct mvcc *mvcc, enum view_kind kind, int64_t revision, struct view **opened)
{
	struct view *view = calloc(1, sizeof *view);
	if (view == NULL)
		return ERR_NO_MEMORY;
	view->mvcc = mvcc;
	view->kind = kind;
	enum error error =
		kind == VIEW_TRANSACTION ? write_set_init(&view->write_set, mvcc->index) : OK;
	if (error == OK && kind != VIEW_LIVE) {
		keyspace_lock(mvcc);
		view->revision = revision != 0 ? revision : mvcc->head.revision;
		view->write_set.revision = view->revision;
		error = is_pinned(view) ? pin_add(mvcc, PIN_OF_VIEW, view->revision)
					: keyspace_check_revision(mvcc, view->revision);
		keyspace_unlock(mvcc);
	}
	if (error != OK) {
		write_set_free(&view->write_set);
		free(view);
		return error;
	}
	*opened = view;
	return OK;
}

static void unpin(struct mvcc *mvcc, int64_t revision)
{
	keyspace_lock(mvcc);
	const bool gone = pin_remove(mvcc, PIN_OF_VIEW, revision);
	keyspace_unlock(mvcc);
	if (gone)
		observer_notify(&mvcc->observer);
}

void view_close(struct view *view)
{
	if (view == NULL)
		return;
	if (is_pinned(view))
		unpin(view->mvcc, view->revision);
	write_set_free(&view->write_set);
	free(view);
}

void view_hide_excluded(struct view *view)
{
	view->hides_excluded = true;
}

enum view_kind view_kind(const struct view *view)
{
	return view->kind;
}

int64_t view_revision(const struct view *view)
{
	return view->kind == VIEW_LIVE ? mvcc_revision(view->mvcc) : view->revision;
}

/* Takes the keyspace's lock, and keeps it unless it fails. */
static enum error begin_reading(struct view *view, struct reader *reader)
{
	struct mvcc *mvcc = view->mvcc;
	keyspace_lock(mvcc);
	*reader = (struct reader){mvcc, view_revision(view),
				  view->kind == VIEW_TRANSACTION ? &view->write_set : NULL,
				  .hides_excluded = view->hides_excluded};
	mvcc->counts.ranges++;
	const enum error error =
		view->kind == VIEW_SNAPSHOT ? keyspace_check_revision(mvcc, view->revision) : OK;
	if (error != OK)
		keyspace_unlock(mvcc);
	return error;
}

/* For a call that releases the lock between keys. Pins the revision, which the caller unpins. */
static enum error begin_pinned(struct view *view, struct reader *reader)
{
	TRY(begin_reading(view, reader));
	const enum error error = pin_add(view->mvcc, PIN_OF_VIEW, reader->revision);
	keyspace_unlock(view->mvcc);
	return error;
}

static enum error load_key(const struct reader *reader, struct bytes key, struct row *row)
{
	struct visible_row visible;
	bool exists;
	TRY(reader_find(reader, key, &visible, &exists));
	return exists ? reader_load(reader, &visible, row) : ERR_NOT_FOUND;
}

enum error view_get(struct view *view, struct bytes key, struct row *row)
{
	struct reader reader;
	TRY(begin_reading(view, &reader));
	const enum error error = load_key(&reader, key, row);
	keyspace_unlock(view->mvcc);
	return error;
}

enum error view_lease_of(struct view *view, struct bytes key, int64_t *lease)
{
	struct reader reader;
	struct visible_row visible;
	bool exists;
	TRY(begin_reading(view, &reader));
	const enum error error = reader_find(&reader, key, &visible, &exists);
	keyspace_unlock(view->mvcc);
	*lease = exists ? visible.version.lease : 0;
	return error;
}

struct walk {
	key_visitor *visit;
	void *context;
};

static size_t walk_key(void *context, const struct visible_row *visible)
{
	const struct walk *walk = context;
	const struct key_state state = key_state_of(visible->key, &visible->version);
	return walk->visit(walk->context, &state);
}

enum error view_walk(struct view *view, struct key_range range, enum walk_scope scope,
		     key_visitor *visit, void *context)
{
	struct reader reader;
	TRY(begin_reading(view, &reader));
	const enum error error =
		reader_walk(&reader, range, scope, walk_key, &(struct walk){visit, context});
	keyspace_unlock(view->mvcc);
	return error;
}

static size_t take_dropped(void *dropped, const struct key_state *state)
{
	*(bool *)dropped = state->dropped;
	return WALK_STOP;
}

enum error view_was_dropped(struct view *view, struct bytes key, bool *dropped)
{
	*dropped = false;
	return view_walk(view, (struct key_range){.key = key}, WALK_WITH_DELETED, take_dropped,
			 dropped);
}

enum error view_last_deletion(struct view *view, struct bytes prefix, struct bytes ignored,
			      int64_t *revision)
{
	struct reader reader;
	TRY(begin_reading(view, &reader));
	const enum error error = reader_last_deletion(&reader, prefix, ignored, revision);
	keyspace_unlock(view->mvcc);
	return error;
}

static size_t count_key(void *context, const struct visible_row *visible)
{
	(void)visible;
	++*(uint64_t *)context;
	return WALK_NEXT;
}

struct first_key {
	const struct reader *reader;
	struct row *row;
	enum error error;
};

static size_t load_first_key(void *context, const struct visible_row *visible)
{
	struct first_key *first = context;
	first->error = reader_load(first->reader, visible, first->row);
	return WALK_STOP;
}

static enum error visit_range(const struct reader *reader, struct key_range range, uint64_t limit,
			      record_visitor *visit, void *context)
{
	struct row row = {0};
	struct buffer next = {0};
	enum error error = OK;
	for (uint64_t seen = 0; error == OK && (limit == 0 || seen < limit); seen++) {
		struct first_key first = {reader, &row, ERR_NOT_FOUND};
		keyspace_lock(reader->mvcc);
		error = reader_walk(reader, range, WALK_LIVE_KEYS, load_first_key, &first);
		keyspace_unlock(reader->mvcc);
		if (error == OK)
			error = first.error;
		if (error != OK || !visit(context, &row.record) || range.end.size == 0)
			break;
		(void)buffer_set(&next, row.record.key);
		buffer_append_byte(&next, 0);
		error = buffer_status(&next);
		range.key = buffer_bytes(&next);
	}
	row_free(&row);
	buffer_free(&next);
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error view_range(struct view *view, struct key_range range, uint64_t limit,
		      record_visitor *visit, void *context, uint64_t *count)
{
	struct reader reader;
	TRY(begin_pinned(view, &reader));
	enum error error = OK;
	if (count != NULL) {
		*count = 0;
		keyspace_lock(view->mvcc);
		error = reader_walk(&reader, range, WALK_LIVE_KEYS, count_key, count);
		keyspace_unlock(view->mvcc);
	}
	if (error == OK && visit != NULL)
		error = visit_range(&reader, range, limit, visit, context);
	unpin(view->mvcc, reader.revision);
	return error;
}

static enum error visit_links(const struct reader *reader, struct bytes names, int64_t revision,
			      bool uncommitted, record_visitor *visit, void *context)
{
	struct row row = {0};
	enum error error = OK;
	for (struct bytes name; error == OK && byte_list_next(&names, &name);) {
		struct visible_row visible;
		bool exists;
		keyspace_lock(reader->mvcc);
		error = reader_find(reader, name, &visible, &exists);
		const bool current = exists && visible.version.at.main == revision &&
				     (visible.uncommitted != NULL) == uncommitted;
		if (current)
			error = reader_load(reader, &visible, &row);
		keyspace_unlock(reader->mvcc);
		if (current && error == OK && !visit(context, &row.record))
			break;
	}
	row_free(&row);
	return error;
}

enum error view_links(struct view *view, const struct record *file, record_visitor *visit,
		      void *context)
{
	if (file->attrs.links <= 1 || file->attrs.file_id == 0) {
		(void)visit(context, file);
		return OK;
	}
	if (file->linked_since != 0)
		return links_visit_listed(view->mvcc, view, file, visit, context);
	struct reader reader;
	struct buffer names = {0};
	TRY(begin_pinned(view, &reader));
	const bool uncommitted = reader.write_set != NULL && file->at.main > reader.revision;
	enum error error = OK;
	if (uncommitted)
		write_set_links(reader.write_set, file->attrs.file_id, &names);
	else
		error = links_find_in_revision(view->mvcc, file, &names);
	if (error == OK)
		error = buffer_status(&names);
	if (error == OK)
		error = visit_links(&reader, buffer_bytes(&names), file->at.main, uncommitted,
				    visit, context);
	buffer_free(&names);
	unpin(view->mvcc, reader.revision);
	return error;
}

enum error view_apply(struct view *view, const struct change *change, struct outcome *outcome)
{
	if (view->kind == VIEW_LIVE)
		return mvcc_apply(view->mvcc, change, outcome);
	if (view->kind == VIEW_TRANSACTION)
		return change_apply_to_write_set(view->mvcc, &view->write_set, view->revision,
						 change, outcome);
	return fail(ERR_READ_ONLY, "a past revision cannot be changed");
}

enum error view_pending_change(struct view *view, struct change *change)
{
	if (view->kind != VIEW_TRANSACTION)
		return fail(ERR_INVALID, "the view is not a transaction's");
	return write_set_change(&view->write_set, change);
}
