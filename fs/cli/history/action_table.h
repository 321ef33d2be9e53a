/*
 * The lines of `revfs history`, in columns. Lines wait here until a batch of them has set the
 * widths, and a column never gets narrower.
 */
#pragma once

#include "fs/cli/history/action_summary.h"

enum action_column {
	COLUMN_RANGE,
	COLUMN_TIME,
	COLUMN_USER,
	COLUMN_PROGRAM,
	COLUMN_COUNT
};

/* Appends a cell in its column's colour, and the spaces up to the next column. */
void column_append(enum action_column column, struct bytes cell, size_t width, bool coloured,
		   struct buffer *out);

/* Set the first three, and zero the rest. */
struct action_table {
	bool coloured;
	int64_t now_ms;
	struct id_names *names;

	size_t widths[COLUMN_COUNT];
	struct buffer cells; /* a byte list: each waiting line's columns, and then its changes */
	size_t waiting;
	struct buffer scratch;
};

/* Prints the waiting lines once they are a whole batch. */
enum error action_table_add(struct action_table *table, const struct action_summary *summary);

/* Prints the waiting lines. If `more` may follow, it leaves room for any range, any date and a
 * usual name. */
enum error action_table_flush(struct action_table *table, bool more);
void action_table_free(struct action_table *table);
