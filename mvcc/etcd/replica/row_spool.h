/*
 * Sorts rows by revision, with their keys and values in a file that has no name. A row takes 32
 * bytes of memory.
 */
#pragma once

#include "store/record.h"

struct row_spool {
	int file;
	uint64_t size;
	struct buffer unwritten;
	struct buffer entries;
};

/* The file is in `directory`, or in memory if that is -1. Close the spool after a failure too. */
enum error row_spool_open(struct row_spool *spool, int directory);
void row_spool_close(struct row_spool *spool);

/* Blocks. The value is inline, at any size. */
enum error row_spool_add(struct row_spool *spool, const struct record *record);

/*
 * Blocks. Ends the adding, and gives the number of rows. Within a revision they stay in the order
 * in which they came, except that the names of a hard-linked file are next to each other.
 */
enum error row_spool_sort(struct row_spool *spool, size_t *count);

/* Blocks. */
enum error row_spool_get(const struct row_spool *spool, size_t index, struct row *row);
