/* All reading and writing of the records in TABLE_REVISIONS. */
#include "store/record_table.h"

#include <inttypes.h>

#include "store/base/byte_list.h"

void record_table_put(struct store_batch *batch, const struct record *record,
		      struct buffer *scratch)
{
	buffer_clear(scratch);
	record_encode(record, scratch);
	if (scratch->failed) {
		batch->encoded.failed = true;
		return;
	}
	const struct row_key key = row_key_of(record->at, record->tombstone);
	store_batch_put(batch, TABLE_REVISIONS, row_key_bytes(&key), buffer_bytes(scratch));
	if (!record->tombstone)
		store_batch_retain(batch, record->value.blob);
}

void record_table_delete(struct store_batch *batch, struct revision at, bool tombstone,
			 uint64_t blob)
{
	const struct row_key key = row_key_of(at, tombstone);
	store_batch_delete(batch, TABLE_REVISIONS, row_key_bytes(&key));
	store_batch_release(batch, blob);
}

enum error record_table_get(struct store *store, struct revision at, bool tombstone,
			    struct row *row)
{
	const struct row_key key = row_key_of(at, tombstone);
	enum error error = store_get(store, TABLE_REVISIONS, row_key_bytes(&key), &row->memory);
	if (error == ERR_NOT_FOUND)
		error = fail(ERR_CORRUPT,
			     "a record of revision %" PRId64 " is missing; run revfs check",
			     at.main);
	if (error == OK)
		error = record_decode(row_key_bytes(&key), buffer_bytes(&row->memory), row);
	return error == OK ? OK : store_report(store, error);
}

/* A scan copies rows out of the store in batches that start small, since many stop early. */
#define FIRST_BATCH_ROWS 4
#define BATCH_ROWS_MAX 256
#define BATCH_BYTES_MAX ((size_t)1 << 17)

struct scan {
	struct revision next;
	int64_t until;
	enum direction direction;
	struct buffer copies; /* a key, then its value */
	size_t rows_left;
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
	scan->more = --scan->rows_left == 0 || scan->copies.size > BATCH_BYTES_MAX;
	return !scan->more;
}

static enum error copy_batch(struct store *store, struct scan *scan, size_t rows)
{
	/* A tombstone's key follows that of a put at the same place. */
	const struct row_key from = row_key_of(scan->next, scan->direction == BACKWARD);
	buffer_clear(&scan->copies);
	scan->rows_left = rows;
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

enum error record_table_scan(struct store *store, struct revision from, int64_t until,
			     enum direction direction, record_visitor *visit, void *context)
{
	struct scan scan = {.next = from, .until = until, .direction = direction, .more = true};
	if (scan.next.sub < 0)
		scan.next = direction == FORWARD ? (struct revision){from.main, 0}
						 : (struct revision){from.main - 1, UINT32_MAX};
	if (scan.next.main < 0)
		scan.next = (struct revision){0, 0};

	struct row row = {0};
	enum error error = OK;
	for (size_t rows = FIRST_BATCH_ROWS; error == OK && scan.more && !is_past(&scan, scan.next);
	     rows *= rows < BATCH_ROWS_MAX ? 2 : 1) {
		error = copy_batch(store, &scan, rows);
		if (error == OK)
			error = visit_batch(&scan, &row, visit, context);
	}
	row_free(&row);
	buffer_free(&scan.copies);
	return error == OK ? OK : store_report(store, error);
}

struct peek {
	record_health_visitor *visit;
	void *context;
};

static bool peek_row(void *context, struct bytes key, struct bytes stored)
{
	const struct peek *peek = context;
	struct record record;
	const enum record_health health = record_peek(key, stored, &record);
	return peek->visit(peek->context, health, &record);
}

enum error record_table_peek(struct store *store, const struct revision *from,
			     record_health_visitor *visit, void *context)
{
	const struct row_key key = from != NULL ? row_key_of(*from, false) : (struct row_key){0};
	return store_scan(store, TABLE_REVISIONS, row_key_bytes(&key), FORWARD, peek_row,
			  &(struct peek){visit, context});
}

struct inspection {
	record_health_visitor *visit;
	void *context;
	struct row row;
	enum error error;
};

static bool inspect_row(void *context, struct bytes key, struct bytes stored)
{
	struct inspection *inspection = context;
	const enum error error = record_decode(key, stored, &inspection->row);
	if (error == OK)
		return inspection->visit(inspection->context, RECORD_SOUND,
					 &inspection->row.record);
	if (error != ERR_CORRUPT) {
		inspection->error = error;
		return false;
	}

	struct record peeked;
	const bool lost = record_peek(key, stored, &peeked) == RECORD_LOST;
	struct record known = {.key = lost ? (struct bytes){0} : peeked.key};
	if (!row_key_parse(key, &known.at, &known.tombstone))
		known.at = (struct revision){0};
	return inspection->visit(inspection->context, lost ? RECORD_LOST : RECORD_DAMAGED, &known);
}

enum error record_table_inspect(struct store *store, record_health_visitor *visit, void *context)
{
	struct inspection inspection = {.visit = visit, .context = context};
	const enum error error =
		store_scan(store, TABLE_REVISIONS, BYTES(""), FORWARD, inspect_row, &inspection);
	row_free(&inspection.row);
	return error != OK ? error : inspection.error;
}
