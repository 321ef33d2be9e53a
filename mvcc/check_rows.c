/* Decodes the rows of a table one by one, and goes on past those that are damaged. */
#include "mvcc/check.h"
#include "store/checked_row.h"
#include "store/record_table.h"

struct row_scan {
	enum table table;
	stored_row_visitor *visit;
	void *context;
	enum error error;
};

static bool visit_record(void *context, enum record_health health, const struct record *record)
{
	struct row_scan *scan = context;
	const struct stored_row row = {.table = scan->table, .health = health, .record = *record};
	scan->error = scan->visit(scan->context, &row);
	return scan->error == OK;
}

static bool visit_checked_row(void *context, struct bytes key, struct bytes stored)
{
	struct row_scan *scan = context;
	struct stored_row row = {.table = scan->table, .name = key};
	row.health = checked_row_verify(scan->table, key, stored, &row.value);
	scan->error = scan->visit(scan->context, &row);
	return scan->error == OK;
}

enum error check_each_row(struct store *store, enum table table, stored_row_visitor *visit,
			  void *context)
{
	struct row_scan scan = {.table = table, .visit = visit, .context = context};
	TRY(table == TABLE_REVISIONS
		    ? record_table_inspect(store, visit_record, &scan)
		    : store_scan(store, table, BYTES(""), FORWARD, visit_checked_row, &scan));
	return scan.error;
}
