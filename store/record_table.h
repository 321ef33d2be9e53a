/*
 * All reading and writing of the records in TABLE_REVISIONS. Callers deal in `struct record`, and
 * know neither the keys of the table nor how a record is encoded.
 */
#pragma once

#include "store/record_row.h"
#include "store/store.h"

/*
 * Adds a record to a batch, with a reference to its blob. `scratch` is reused between calls. If
 * memory runs out, writing the batch fails.
 */
void record_table_put(struct store_batch *batch, const struct record *record,
		      struct buffer *scratch);
/* Adds the deletion of a stored record to a batch. Writing the batch releases the record's blob. */
void record_table_delete(struct store_batch *batch, struct revision at, bool tombstone);
/* The same for a sound put, but a marker with its key, time and author takes its place. */
void record_table_blank(struct store_batch *batch, struct revision at);

/* Reads a record that must exist. A missing or damaged one is ERR_CORRUPT, and raises the alarm. */
enum error record_table_get(struct store *store, struct revision at, bool tombstone,
			    struct row *row);
/*
 * Visits the records from `from`, itself included, to the end of the revision `until`. A damaged
 * record ends the scan with ERR_CORRUPT, and raises the alarm.
 */
enum error record_table_scan(struct store *store, struct revision from, int64_t until,
			     enum direction direction, record_visitor *visit, void *context);

/* The two scans below go forwards, and pass damaged records to the visitor instead of failing. */

/*
 * Fast: may fill in only what record_peek does. A `from` of NULL starts at the first record. The
 * visitor runs under the store's lock, so it may not call the store.
 */
enum error record_table_peek(struct store *store, const struct revision *from,
			     record_health_visitor *visit, void *context);
/*
 * Decodes every record in full, in a store that nobody writes to. Of a damaged one, it gives `at`
 * and `key` if they are known. The visitor may call the store.
 */
enum error record_table_inspect(struct store *store, record_health_visitor *visit, void *context);
