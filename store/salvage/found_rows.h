/* The rows that were found in a damaged store, and what is known about those that were not. */
#pragma once

#include "store/engine/engine.h"

/* A row's value stays in data.mdb or in the image of the log. */
struct found_row {
	size_t key_at; /* in `keys` */
	const uint8_t *memory;
	uint64_t offset; /* in the file, if `memory` is NULL */
	uint32_t size;
	uint16_t key_size;
	bool deleted;
};

struct found_table {
	struct buffer rows;  /* of struct found_row */
	struct buffer holes; /* a byte list of keys, after each of which rows may be missing */
	bool uncertain;	     /* rows may be missing anywhere, or be ones that had been deleted */
};

/* Zero it first. */
struct found_rows {
	struct buffer keys;
	struct found_table tables[ENGINE_TABLES];
	bool log_has_hole; /* any table may lack changes from before the newest */
	bool log_is_cut;   /* the newest changes may be missing */
};

/* A row that is added later replaces an earlier one with its key. */
enum error found_add(struct found_rows *found, enum table table, struct bytes key,
		     struct found_row row);

/* Notes a hole after the row that was added last, or after the one with the highest key. */
enum error found_add_hole(struct found_rows *found, enum table table);
enum error found_add_hole_at_end(struct found_rows *found, enum table table);

/* Puts the rows in order, without those that were replaced or deleted. */
void found_sort(struct found_rows *found);

void found_free(struct found_rows *found);

static inline size_t found_count(const struct found_rows *found, enum table table)
{
	return found->tables[table].rows.size / sizeof(struct found_row);
}

static inline bool found_table_is_whole(const struct found_rows *found, enum table table)
{
	return found->tables[table].holes.size == 0 && !found->tables[table].uncertain;
}

/* An engine that reads sorted rows, for one thread. It borrows the rows and the file. */
struct found_engine {
	struct engine engine;
	const struct found_rows *found;
	int file;
	struct buffer value;
};

void found_engine_init(struct found_engine *engine, const struct found_rows *found, int file);
