/* Reading the kept history by revision and by key. */
#include "mvcc/history.h"

#include <inttypes.h>

#include "mvcc/exclusion.h"
#include "mvcc/key_reader.h"
#include "mvcc/pin.h"
#include "store/record_table.h"

enum error history_scan_stored(struct mvcc *mvcc, struct revision from, int64_t until,
			       enum direction direction, record_visitor *visit, void *context)
{
	/* The table may hold staged rows above the current revision, which no reader sees. */
	const int64_t latest = mvcc_revision(mvcc);
	if (direction == FORWARD && until > latest)
		until = latest;
	if (direction == BACKWARD && from.main > latest)
		from = (struct revision){latest, UINT32_MAX};
	return record_table_scan(mvcc->store, from, until, direction, visit, context);
}

struct filter {
	struct mvcc *mvcc;
	bool with_excluded;
	record_visitor *visit;
	void *context;
};

static bool visit_if_shown(void *context, const struct record *record)
{
	const struct filter *filter = context;
	if (record->dropped ||
	    (!filter->with_excluded && mvcc_is_excluded(filter->mvcc, record->key)))
		return true;
	return filter->visit(filter->context, record);
}

enum error history_scan(struct mvcc *mvcc, struct revision from, int64_t until,
			enum direction direction, record_visitor *visit, void *context)
{
	return history_scan_stored(mvcc, from, until, direction, visit_if_shown,
				   &(struct filter){mvcc, false, visit, context});
}

struct watch {
	struct filter filter;
	struct revision *position;
	bool overtaken;
	bool stopped;
};

/* The compact revision rises before any row is deleted, so this check catches every skipped row. */
static bool follow_row(void *context, const struct record *record)
{
	struct watch *watch = context;
	watch->overtaken = mvcc_compact_revision(watch->filter.mvcc) > watch->position->main;
	if (watch->overtaken)
		return false;
	*watch->position = (struct revision){record->at.main, record->at.sub + 1};
	watch->stopped = !visit_if_shown(&watch->filter, record);
	return !watch->stopped;
}

static enum error follow(struct filter filter, struct revision *position, int64_t until)
{
	struct mvcc *mvcc = filter.mvcc;
	keyspace_lock(mvcc);
	const struct gap *next = gaps_first_from(&mvcc->gaps, position->main);
	const struct gap gap = next != NULL ? *next : (struct gap){NEVER, NEVER};
	const int64_t wanted = until < mvcc->head.revision ? until : mvcc->head.revision;
	keyspace_unlock(mvcc);

	const int64_t last = wanted < gap.first ? wanted : gap.first - 1;
	struct watch watch = {filter, position, false, false};
	TRY(history_scan_stored(mvcc, *position, last, FORWARD, follow_row, &watch));
	if (watch.stopped)
		return OK;
	if (watch.overtaken || mvcc_compact_revision(mvcc) > position->main)
		return keyspace_fail_compacted(mvcc, position->main);
	if (position->main <= last)
		*position = (struct revision){last + 1, 0};
	if (last < wanted && position->main <= wanted)
		return fail(ERR_COMPACTED,
			    "revisions %" PRId64 " to %" PRId64 " never reached this replica",
			    gap.first, gap.resumed);
	return OK;
}

enum error history_watch(struct mvcc *mvcc, struct revision *position, int64_t until,
			 record_visitor *visit, void *context)
{
	return follow((struct filter){mvcc, false, visit, context}, position, until);
}

/*
 * `dropped_until` rises before a row goes, so the check after the scan catches every
 * skipped one.
 */
enum error history_follow(struct mvcc *mvcc, struct revision *position, int64_t until,
			  record_visitor *visit, void *context)
{
	const int64_t first = position->main;
	TRY(follow((struct filter){mvcc, true, visit, context}, position, until));
	if (first <= until && first <= mvcc->dropped_until)
		return fail(ERR_COMPACTED,
			    "changes from revision %" PRId64 " on were purged or excluded", first);
	return OK;
}

enum error history_of_key(struct mvcc *mvcc, struct bytes key, enum direction direction,
			  key_visitor *visit, void *context)
{
	if (mvcc_is_excluded(mvcc, key))
		return OK;
	keyspace_lock(mvcc);
	struct revision at = end_of_revision(direction == FORWARD ? 0 : mvcc->head.revision);
	struct index_entry entry;
	enum error error;
	while ((error = direction == FORWARD ? index_find_after(mvcc->index, key, at, &entry)
					     : index_find(mvcc->index, key, at, &entry)) == OK) {
		const struct key_state state = key_state_of(key, &entry.version);
		if (state.modified.main > mvcc->head.revision ||
		    (!state.dropped && visit(context, &state) == WALK_STOP))
			break;
		at = direction == FORWARD ? state.modified : just_before(state.modified);
	}
	keyspace_unlock(mvcc);
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error history_keys(struct mvcc *mvcc, struct key_range range, key_visitor *visit,
			void *context)
{
	struct view *view;
	TRY(view_open(mvcc, VIEW_LIVE, 0, &view));
	view_hide_excluded(view);
	const enum error error = view_walk(view, range, WALK_WITH_DELETED, visit, context);
	view_close(view);
	return error;
}

enum error history_get(struct mvcc *mvcc, struct bytes key, int64_t revision, struct row *row)
{
	struct index_entry entry;
	keyspace_lock(mvcc);
	enum error error = revision <= mvcc->head.revision && exclusions_match(mvcc, key) == 0
				   ? index_find(mvcc->index, key, end_of_revision(revision), &entry)
				   : ERR_NOT_FOUND;
	if (error == OK)
		error = entry.version.at.main == revision && !entry.version.dropped
				? keyspace_read(mvcc, &entry.version, row)
				: ERR_NOT_FOUND;
	keyspace_unlock(mvcc);
	return error;
}

void history_each_kept(struct mvcc *mvcc, void (*visit)(void *context, int64_t revision),
		       void *context)
{
	keyspace_lock(mvcc);
	for (int64_t pin = 0;
	     (pin = pin_first_of_kind(mvcc, PIN_LASTING, pin + 1)) < mvcc->compacted;)
		visit(context, pin);
	keyspace_unlock(mvcc);
}

enum error history_each_span(struct mvcc *mvcc,
			     void (*visit)(void *context, int64_t first, int64_t last),
			     void *context)
{
	keyspace_lock(mvcc);
	const int64_t oldest = mvcc->compacted > 1 ? mvcc->compacted : 1;
	for (int64_t pin = pin_first_from(mvcc, 1); pin < oldest;
	     pin = pin_first_from(mvcc, pin + 1))
		visit(context, pin, pin);
	int64_t first = oldest;
	for (const struct gap *gap; (gap = gaps_first_from(&mvcc->gaps, first + 1)) != NULL;
	     first = gap->resumed)
		if (first < gap->first)
			visit(context, first, gap->first - 1);
	visit(context, first, mvcc->head.revision);
	keyspace_unlock(mvcc);
	return OK;
}
