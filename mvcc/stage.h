/*
 * How rows join the keyspace, whatever made them. They are staged in the index, where anything
 * that can fail does so unseen, then written, then published or taken back.
 * Each call needs the keyspace's lock.
 */
#pragma once

#include "mvcc/keyspace.h"

/* Adds a row to the index and the batch. It lies above all others. A failure stages nothing. */
enum error stage_row(struct mvcc *mvcc, const struct record *record);

/* Adds a row that the store has, and publishes it. For opening. */
enum error stage_loaded_row(struct mvcc *mvcc, const struct record *record);

size_t stage_count(const struct mvcc *mvcc);

/* The time for a revision made now. It is before that of the last if the clock was set back. */
int64_t stage_time_ms(const struct mvcc *mvcc);

/* Takes back all but the first `count` staged rows, and empties the batch. */
void stage_undo(struct mvcc *mvcc, size_t count);

/* Writes the batch and `head`, which has the new revision, and shows the staged rows. */
enum error stage_publish(struct mvcc *mvcc, struct head head);

/* Deletes the staged rows, which were written already, and takes them back. */
enum error stage_discard(struct mvcc *mvcc);

/* Appends to `keys` a struct bytes for each key that has the lease, in order. */
enum error stage_leased_keys(const struct mvcc *mvcc, int64_t lease, struct buffer *keys);
