/* Visiting the records of TABLE_REVISIONS in order, whether they are loose or in blocks. */
#include <inttypes.h>

#include "store/base/byte_list.h"
#include "store/base/numbers.h"
#include "store/record_block.h"
#include "store/record_table.h"

/* A scan copies rows out of the store in batches that start small, since many stop early. */
#define FIRST_BATCH_ROWS 4
#define BATCH_ROWS_MAX 256
#define BATCH_BYTES_MAX ((size_t)1 << 17)
#define BLOCK_WEIGHT 16 /* in loose rows */
#define ANCHOR_ATTEMPTS_MAX 1000

struct scan {
	struct revision next;
	int64_t until;
	enum direction direction;
	record_visitor *visit;
	void *context;
	enum error error;

	struct buffer copies; /* a key, then its value */
	size_t rows_left;
	bool more;
	struct buffer anchor; /* going backwards: the key of the first row at or after `next` */
	bool at_anchor;
};

/* Whether the key of a row, and so its place among the others, can be trusted. */
static bool is_placed(struct bytes key, struct bytes stored)
{
	struct block_reader reader;
	struct record record;
	return block_key_parse(key, &reader.last)
		       ? block_reader_open(&reader, key, stored)
		       : record_peek(key, stored, &record) != RECORD_LOST;
}

static bool is_past(const struct scan *scan, struct revision at)
{
	return scan->direction == FORWARD ? at.main > scan->until : at.main < scan->until;
}

/* The row that ends a scan is verified too: damage must not pass for the end. */
static bool copy_row(void *context, struct bytes key, struct bytes stored)
{
	struct scan *scan = context;
	const bool is_anchor = scan->at_anchor;
	if (is_anchor && !bytes_equal(key, buffer_bytes(&scan->anchor)))
		return false;
	scan->at_anchor = false;
	struct revision at = {0};
	bool packed;
	const bool parsed = record_row_place(key, &at, &packed);
	const bool ahead =
		parsed && scan->direction == BACKWARD && revision_compare(at, scan->next) > 0;
	if (ahead && !packed && (is_anchor || is_placed(key, stored)))
		return true;
	const bool last = parsed && is_past(scan, at);
	if (last && !packed && is_placed(key, stored))
		return false;
	byte_list_add(&scan->copies, key);
	byte_list_add(&scan->copies, stored);
	/* A block that reaches beyond `next` may hold nothing that is wanted. */
	if (ahead)
		return true;
	scan->rows_left = excess(scan->rows_left, packed ? BLOCK_WEIGHT : 1);
	scan->more = scan->rows_left == 0 || scan->copies.size > BATCH_BYTES_MAX;
	return !scan->more && !last;
}

static bool take_anchor(void *anchor, struct bytes key, struct bytes stored)
{
	(void)stored;
	buffer_append(anchor, key);
	return false;
}

/*
 * The block that holds `next` has a later key, so a backward scan first looks forwards. If that row
 * is gone when the scan begins, the records have moved meanwhile, and it looks again.
 */
static enum error copy_batch(struct store *store, struct scan *scan, size_t rows)
{
	const struct row_key next = row_key_of(scan->next, false);
	buffer_clear(&scan->copies);
	scan->rows_left = rows;
	scan->more = false;
	for (unsigned attempt = 0; attempt == 0 || scan->at_anchor; attempt++) {
		struct bytes from = row_key_bytes(&next);
		if (attempt == ANCHOR_ATTEMPTS_MAX)
			return fail(ERR_CORRUPT,
				    "revision %" PRId64 " is out of order; run revfs check",
				    scan->next.main);
		if (scan->direction == BACKWARD) {
			buffer_clear(&scan->anchor);
			TRY(store_scan(store, TABLE_REVISIONS, from, FORWARD, take_anchor,
				       &scan->anchor));
			TRY(buffer_status(&scan->anchor));
			from = buffer_bytes(&scan->anchor);
			scan->at_anchor = from.size > 0;
		}
		TRY(store_scan(store, TABLE_REVISIONS, from, scan->direction, copy_row, scan));
	}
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

static bool visit_record(void *context, enum record_health health, const struct record *record)
{
	struct scan *scan = context;
	if (health != RECORD_LOST && is_past(scan, record->at))
		return false;
	scan->error = health == RECORD_SOUND ? step_over(scan, record->at)
					     : record_fail_damaged(record->at);
	return scan->error == OK && scan->visit(scan->context, record);
}

/* False if the visit has ended. */
static bool visit_copies(const struct buffer *copies, struct row_visit *visit)
{
	struct bytes rest = buffer_bytes(copies);
	for (struct bytes key, stored;
	     byte_list_next(&rest, &key) && byte_list_next(&rest, &stored);)
		if (!record_row_visit(visit, key, stored))
			return false;
	return true;
}

enum error record_table_scan(struct store *store, struct revision from, int64_t until,
			     enum direction direction, record_visitor *visit, void *context)
{
	struct scan scan = {from, until, direction, visit, context, .more = true};
	if (scan.next.sub < 0)
		scan.next = direction == FORWARD ? (struct revision){from.main, 0}
						 : (struct revision){from.main - 1, UINT32_MAX};
	if (scan.next.main < 0)
		scan.next = (struct revision){0, 0};

	struct row_visit rows = {.visit = visit_record, .context = &scan, .direction = direction};
	enum error error = OK;
	for (size_t count = FIRST_BATCH_ROWS;
	     error == OK && scan.more && !is_past(&scan, scan.next);
	     count *= count < BATCH_ROWS_MAX ? 2 : 1) {
		error = copy_batch(store, &scan, count);
		rows.from = scan.next;
		if (error == OK && !visit_copies(&scan.copies, &rows)) {
			error = rows.error != OK ? rows.error : scan.error;
			scan.more = false;
		}
	}
	row_visit_free(&rows);
	buffer_free(&scan.copies);
	buffer_free(&scan.anchor);
	return error == OK ? OK : store_report(store, error);
}

enum error record_table_peek(struct store *store, const struct revision *from,
			     record_health_visitor *visit, void *context)
{
	const struct row_key key = from != NULL ? row_key_of(*from, false) : (struct row_key){0};
	struct row_visit rows = {.visit = visit, .context = context, .peek = true};
	if (from != NULL)
		rows.from = *from;
	const enum error error = store_scan(store, TABLE_REVISIONS, row_key_bytes(&key), FORWARD,
					    record_row_visit, &rows);
	row_visit_free(&rows);
	return error != OK ? error : rows.error;
}

struct inspection {
	struct buffer copies;
	struct buffer from;
	struct buffer next; /* the key at which the next batch starts; empty at the end */
};

static bool copy_to_inspect(void *context, struct bytes key, struct bytes stored)
{
	struct inspection *inspection = context;
	if (inspection->copies.size > BATCH_BYTES_MAX && is_placed(key, stored) &&
	    bytes_compare(key, buffer_bytes(&inspection->from)) > 0) {
		buffer_append(&inspection->next, key);
		return false;
	}
	byte_list_add(&inspection->copies, key);
	byte_list_add(&inspection->copies, stored);
	return true;
}

static enum error inspect_all(struct store *store, struct inspection *inspection,
			      struct row_visit *rows)
{
	do {
		buffer_clear(&inspection->copies);
		buffer_clear(&inspection->next);
		const enum error error =
			store_scan(store, TABLE_REVISIONS, buffer_bytes(&inspection->from), FORWARD,
				   copy_to_inspect, inspection);
		TRY(buffer_status(&inspection->copies));
		TRY(buffer_status(&inspection->next));
		if (!visit_copies(&inspection->copies, rows))
			return rows->error;
		TRY(error);
		TRY(buffer_set(&inspection->from, buffer_bytes(&inspection->next)));
	} while (inspection->from.size > 0);
	return OK;
}

enum error record_table_inspect(struct store *store, record_health_visitor *visit, void *context)
{
	struct inspection inspection = {0};
	struct row_visit rows = {.visit = visit, .context = context};
	const enum error error = inspect_all(store, &inspection, &rows);
	row_visit_free(&rows);
	buffer_free(&inspection.copies);
	buffer_free(&inspection.from);
	buffer_free(&inspection.next);
	return error;
}
