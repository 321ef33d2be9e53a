/*
 * The puts and deletes of one revision of any size, gathered into the batches of a staged
 * change.
 */
#pragma once

#include "fs/cli/adopt/read_file.h"
#include "mvcc/staged_change.h"

/* Set `mvcc` and the start of `staged`, and zero the rest. */
struct put_queue {
	struct mvcc *mvcc;
	struct staged_change staged;
	size_t count;
	size_t size;
	struct operation operations[STAGED_BATCH_OPERATIONS];
	struct buffer memory[STAGED_BATCH_OPERATIONS]; /* what each operation points into */
	struct content *contents[STAGED_BATCH_OPERATIONS];
};

/* Copies what it needs. With `is_last_name` it takes over the copy's content. */
enum error put_queue_put(struct put_queue *queue, struct bytes key, struct file_copy *copy,
			 bool is_last_name);
enum error put_queue_delete(struct put_queue *queue, struct bytes key);

/* Makes the revision, unless nothing was queued. */
enum error put_queue_publish(struct put_queue *queue);

/* Drops whatever was not published. */
void put_queue_free(struct put_queue *queue);
