/* Decodes the rows of a table one by one, and goes on past those that are damaged. */
#include "mvcc/check.h"
#include "store/checked_row.h"

struct row_scan {
	enum table table;
	stored_row_visitor *visit;
	void *context;
	struct row decoded;
	enum error error;
};

static enum error decode_record(struct row_scan *scan, struct bytes key, struct bytes stored,
				struct stored_row *row)
{
	const enum error error = record_decode(key, stored, &scan->decoded);
	if (error == OK)
		row->record = scan->decoded.record;
	if (error != ERR_CORRUPT)
		return error;
	struct record peeked;
	row->health =
		record_peek(key, stored, &peeked) == RECORD_LOST ? RECORD_LOST : RECORD_DAMAGED;
	if (row->health == RECORD_DAMAGED)
		row->record.key = peeked.key;
	if (!row_key_parse(key, &row->record.at, &row->record.tombstone))
		row->record.at = (struct revision){0};
	return OK;
}

static bool visit_stored(void *context, struct bytes key, struct bytes stored)
{
	struct row_scan *scan = context;
	struct stored_row row = {.table = scan->table, .health = RECORD_SOUND, .name = key};
	if (scan->table == TABLE_REVISIONS)
		scan->error = decode_record(scan, key, stored, &row);
	else
		row.health = checked_row_verify(scan->table, key, stored, &row.value);
	if (scan->error == OK)
		scan->error = scan->visit(scan->context, &row);
	return scan->error == OK;
}

enum error check_each_row(struct store *store, enum table table, stored_row_visitor *visit,
			  void *context)
{
	struct row_scan scan = {.table = table, .visit = visit, .context = context};
	const enum error error = store_scan(store, table, BYTES(""), FORWARD, visit_stored, &scan);
	row_free(&scan.decoded);
	return error != OK ? error : scan.error;
}
