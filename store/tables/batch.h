/* Reading a batch back. Its encoded form is also what a log frame holds. */
#pragma once

#include "store/engine/engine.h"
#include "store/tables/store_batch.h"

#define CHANGE_HEADER 8 /* before each change's key and value */

/* How a batch changes the number of rows that name a blob. */
struct reference {
	uint64_t blob;
	int64_t change;
};

/* Sorts a list of references and sums those of each blob into one. Returns how many are left. */
size_t references_merge(struct buffer *list);

void batch_add(struct store_batch *batch, const struct row_change *change);
void batch_refer(struct store_batch *batch, struct reference reference);

/* Adds every change that `next` returns. */
void batch_add_all(struct store_batch *batch, change_source *next, void *context);

/* Why the batch cannot be written, if it cannot. */
enum error batch_status(const struct store_batch *batch);

/*
 * A change_source over a `struct bytes` of encoded changes, which it uses up. Bytes that are left
 * over at the end are malformed.
 */
bool batch_next(void *encoded, struct row_change *change);
