/* The records in one row of TABLE_REVISIONS, which is either a loose record or a block. */
#pragma once

#include "store/engine/table.h"
#include "store/record.h"

/*
 * Gets damaged records too. A row of which nothing can be trusted is one RECORD_LOST, however many
 * records it held, with the place that its key names, or else zeros. Returns false to stop.
 */
typedef bool record_health_visitor(void *context, enum record_health health,
				   const struct record *record);

/* Zero it, and set the first fields. It can visit many rows. */
struct row_visit {
	record_health_visitor *visit;
	void *context;
	bool peek; /* what record_peek fills in is enough */
	enum direction direction;
	struct revision
		from; /* the records of a block that the visit meets before this are skipped */

	enum error error; /* never ERR_CORRUPT; it ends the visit */
	struct row row;
	struct buffer records;
};

/* A store_visitor over a `struct row_visit`. */
bool record_row_visit(void *visit, struct bytes key, struct bytes stored);
void row_visit_free(struct row_visit *visit);

/* Decodes every record of a row. ERR_CORRUPT names the first that is damaged. */
enum error record_row_verify(struct bytes key, struct bytes stored);

/* The place of a row's last record. False if the key is of neither kind. */
bool record_row_place(struct bytes key, struct revision *last, bool *packed);
