/* Writing a keyspace's history as a stream, for mvcc/copy/receive.h. Writers go on meanwhile. */
#pragma once

#include "mvcc/mvcc.h"

struct sender;

/*
 * Blocks. Sends what came after `since`, up to the current revision. A `since` of 1 sends all that
 * is kept; any other must be readable. Automatic compaction waits until the sender is closed.
 */
enum error sender_open(struct mvcc *mvcc, int64_t since, struct sender **sender);
void sender_close(struct sender *sender);

/* The revision that the stream ends at. It must be on disk before anyone sees the stream. */
int64_t sender_revision(const struct sender *sender);

/*
 * Does a bounded amount of work, and appends what that gives, which may be nothing. One thread at a
 * time may call it. It fails if a compaction or a purge has taken what was yet to be sent.
 */
enum error sender_produce(struct sender *sender, struct buffer *out, bool *ended);
