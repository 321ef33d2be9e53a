/* Building a batch: the puts and deletes that the store applies as one atomic write. */
#pragma once

#include "store/base/buffer.h"
#include "store/engine/table.h"

/* Each write gets a ticket, a rising number by which to wait for it. This one means all so far. */
#define EVERY_TICKET UINT64_MAX

/*
 * Zero it first. Adding to it reports no error: if an allocation fails, or a key is empty or longer
 * than STORE_KEY_MAX, writing the batch fails.
 */
struct store_batch {
	struct buffer encoded;
	struct buffer references;
	struct buffer deleted_records; /* see record_table_delete */
	size_t count;		       /* of puts and deletes */
	bool adds_history;
	bool rewrites_history; /* its puts replace larger rows, so it may use all of the reserve */
	bool invalid;
};

void store_batch_put(struct store_batch *batch, enum table table, struct bytes key,
		     struct bytes value);
void store_batch_delete(struct store_batch *batch, enum table table, struct bytes key);

/* A record that names a blob retains it, and deleting that record releases it. */
void store_batch_retain(struct store_batch *batch, uint64_t blob);
void store_batch_release(struct store_batch *batch, uint64_t blob);
void store_batch_clear(struct store_batch *batch);
void store_batch_free(struct store_batch *batch);
