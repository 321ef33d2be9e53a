/* Streams in memory, for the tests of mvcc/copy. */
#pragma once

#include "mvcc/copy/receive.h"
#include "mvcc/copy/send.h"
#include "tests/unit/keyspace_support.h"

/* As keyspace_on_disk, but the store is left closed, and opens read-only. */
int copy_on_disk(void **state);
/* Replaces that store by an empty one. */
void copy_empty(struct keyspace *copy);

/* Appends the rest of the stream, and closes the sender. */
void copy_drain(struct sender *sender, struct buffer *stream);
void copy_send(struct mvcc *mvcc, int64_t since, struct buffer *stream);
enum error copy_receive(const char *path, struct bytes stream);

/* Fails the test unless `check` finds nothing. Returns the store's status. */
struct mvcc_status copy_check(const char *path);
