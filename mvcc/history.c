/* The kept past by revision and by key. */
#include "mvcc/history.h"

#include <inttypes.h>

#include "mvcc/key_reader.h"
#include "mvcc/pin.h"
#include "store/base/byte_list.h"

/* A scan copies rows out of the store in batches that start small, since many stop early. */
#define FIRST_BATCH_ROWS 4
#define BATCH_ROWS_MAX 256
#define BATCH_BYTES_MAX ((size_t)1 << 17)

struct scan {
	struct revision next;
	int64_t until;
	enum direction direction;
	struct buffer copies; /* a key, then its value */
	size_t room;
	bool more;
};

static bool is_past(const struct scan *scan, struct revision at)
{
	return scan->direction == FORWARD ? at.main > scan->until : at.main < scan->until;
}

/* The row that ends a scan is verified too: damage must not pass for the end. */
static bool copy_row(void *context, struct bytes key, struct bytes stored)
{
	struct scan *scan = context;
	struct record record;
	bool tombstone;
	if (row_key_parse(key, &record.at, &tombstone) && is_past(scan, record.at) &&
	    record_peek(key, stored, &record) != RECORD_LOST)
		return false;
	byte_list_add(&scan->copies, key);
	byte_list_add(&scan->copies, stored);
	scan->more = --scan->room == 0 || scan->copies.size > BATCH_BYTES_MAX;
	return !scan->more;
}

static enum error copy_batch(struct store *store, struct scan *scan, size_t rows)
{
	/* A tombstone's key follows that of a put at the same place. */
	const struct row_key from = row_key_of(scan->next, scan->direction == BACKWARD);
	buffer_clear(&scan->copies);
	scan->room = rows;
	scan->more = false;
	TRY(store_scan(store, TABLE_REVISIONS, row_key_bytes(&from), scan->direction, copy_row,
		       scan));
	return buffer_status(&scan->copies);
}

static enum error step_over(struct scan *scan, struct revision at)
{
	const int order = revision_compare(at, scan->next);
	if (scan->direction == FORWARD ? order < 0 : order > 0)
		return fail(ERR_CORRUPT, "revision %" PRId64 " is out of order; run revfs check",
			    at.main);
	if (scan->direction == FORWARD)
		scan->next = (struct revision){at.main, at.sub + 1};
	else
		scan->next = at.sub > 0 ? (struct revision){at.main, at.sub - 1}
					: (struct revision){at.main - 1, UINT32_MAX};
	return OK;
}

static enum error visit_batch(struct scan *scan, struct row *row, record_visitor *visit,
			      void *context)
{
	struct bytes rest = buffer_bytes(&scan->copies);
	for (struct bytes key, stored;
	     byte_list_next(&rest, &key) && byte_list_next(&rest, &stored);) {
		TRY(record_decode(key, stored, row));
		TRY(step_over(scan, row->record.at));
		if (!visit(context, &row->record)) {
			scan->more = false;
			break;
		}
	}
	return OK;
}

enum error history_scan(struct mvcc *mvcc, struct revision from, int64_t until,
			enum direction direction, record_visitor *visit, void *context)
{
	const int64_t latest = mvcc_revision(mvcc);
	struct scan scan = {.next = from, .until = until, .direction = direction, .more = true};
	if (direction == FORWARD && until > latest)
		scan.until = latest;
	if (direction == BACKWARD && from.main > latest)
		scan.next = (struct revision){latest, UINT32_MAX};
	if (scan.next.sub < 0)
		scan.next = direction == FORWARD ? (struct revision){from.main, 0}
						 : (struct revision){from.main - 1, UINT32_MAX};
	if (scan.next.main < 0)
		scan.next = (struct revision){0, 0};

	struct row row = {0};
	enum error error = OK;
	for (size_t rows = FIRST_BATCH_ROWS; error == OK && scan.more && !is_past(&scan, scan.next);
	     rows *= rows < BATCH_ROWS_MAX ? 2 : 1) {
		error = copy_batch(mvcc->store, &scan, rows);
		if (error == OK)
			error = visit_batch(&scan, &row, visit, context);
	}
	row_free(&row);
	buffer_free(&scan.copies);
	return error == OK ? OK : store_report(mvcc->store, error);
}

struct follower {
	struct mvcc *mvcc;
	struct revision *position;
	record_visitor *visit;
	void *context;
	bool overtaken;
	bool stopped;
};

/* A compaction shows before it drops a row, so a row that was copied after one is caught here. */
static bool follow_row(void *context, const struct record *record)
{
	struct follower *follower = context;
	follower->overtaken = mvcc_compact_revision(follower->mvcc) > follower->position->main;
	if (follower->overtaken)
		return false;
	*follower->position = (struct revision){record->at.main, record->at.sub + 1};
	follower->stopped = !follower->visit(follower->context, record);
	return !follower->stopped;
}

enum error history_follow(struct mvcc *mvcc, struct revision *position, int64_t until,
			  record_visitor *visit, void *context)
{
	keyspace_lock(mvcc);
	const struct gap *next = gap_from(mvcc, position->main);
	const struct gap gap = next != NULL ? *next : (struct gap){NEVER, NEVER};
	const int64_t wanted = until < mvcc->head.revision ? until : mvcc->head.revision;
	keyspace_unlock(mvcc);

	const int64_t last = wanted < gap.first ? wanted : gap.first - 1;
	struct follower follower = {mvcc, position, visit, context, false, false};
	TRY(history_scan(mvcc, *position, last, FORWARD, follow_row, &follower));
	if (follower.stopped)
		return OK;
	if (follower.overtaken || mvcc_compact_revision(mvcc) > position->main)
		return keyspace_fail_compacted(mvcc, position->main);
	if (position->main <= last)
		*position = (struct revision){last + 1, 0};
	if (last < wanted && position->main <= wanted)
		return fail(ERR_COMPACTED,
			    "revisions %" PRId64 " to %" PRId64 " never reached this replica",
			    gap.first, gap.resumed);
	return OK;
}

enum error history_of_key(struct mvcc *mvcc, struct bytes key, enum direction direction,
			  key_visitor *visit, void *context)
{
	keyspace_lock(mvcc);
	const struct key_index *index = ordered_map_find(&mvcc->keys, key);
	const size_t count = index != NULL ? key_index_rank(index, mvcc->head.revision) : 0;
	for (size_t i = 0; i < count; i++) {
		const struct key_version version =
			key_index_get(index, direction == FORWARD ? i : count - 1 - i);
		const struct key_state state = key_state_of(key, &version);
		if (visit(context, &state) == WALK_STOP)
			break;
	}
	keyspace_unlock(mvcc);
	return OK;
}

enum error history_keys(struct mvcc *mvcc, struct key_range range, key_visitor *visit,
			void *context)
{
	struct view *view;
	TRY(view_open(mvcc, VIEW_LIVE, 0, &view));
	const enum error error = view_walk(view, range, WALK_WITH_DELETED, visit, context);
	view_close(view);
	return error;
}

enum error history_get(struct mvcc *mvcc, struct bytes key, int64_t revision, struct row *row)
{
	struct key_version version;
	keyspace_lock(mvcc);
	const struct key_index *index = ordered_map_find(&mvcc->keys, key);
	const bool kept = index != NULL && revision <= mvcc->head.revision &&
			  key_index_find(index, revision, &version) && version.at.main == revision;
	const enum error error = kept ? keyspace_read(mvcc, &version, row) : ERR_NOT_FOUND;
	keyspace_unlock(mvcc);
	return error;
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
	for (const struct gap *gap; (gap = gap_from(mvcc, first + 1)) != NULL; first = gap->resumed)
		if (first < gap->first)
			visit(context, first, gap->first - 1);
	visit(context, first, mvcc->head.revision);
	keyspace_unlock(mvcc);
	return OK;
}
