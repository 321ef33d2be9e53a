/*
 * The rows that an export adds under revfs's hidden prefix. A store keeps a file's attributes in
 * its record, and a cluster needs them in a side key. Only an imported store has such keys already.
 */
#pragma once

#include "mvcc/index/ordered_map.h"
#include "mvcc/mvcc.h"

struct export_source {
	bool is_replica;
	/*
	 * Else, this owner's plain files get no side key, as if they had been saved to a
	 * cluster.
	 */
	uint32_t uid;
	uint32_t gid;
};

struct hidden_rows {
	int64_t added_keys; /* how many more keys are live because of these rows */

	/* Private to export_hidden.c. */
	struct export_source source;
	enum error (*write)(void *context, const struct record *record);
	void *context;
	struct ordered_map live; /* the hidden keys */
	struct buffer files;	 /* of struct row: those of this revision that may need a row */
	struct revision next;
	struct buffer key;
	struct buffer value;
};

void hidden_rows_init(struct hidden_rows *rows, struct export_source source,
		      enum error (*write)(void *context, const struct record *record),
		      void *context);
void hidden_rows_free(struct hidden_rows *rows);

/* Call the first for each record that is exported, and the second after each revision's last. */
enum error hidden_rows_note(struct hidden_rows *rows, const struct record *record);
enum error hidden_rows_end_revision(struct hidden_rows *rows);

/* Writes a row for a revision that has none, as when it changed only a hidden key of a cluster. */
enum error hidden_rows_fill(struct hidden_rows *rows, int64_t revision);
