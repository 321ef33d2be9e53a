/* Ways to save, evict and damage the index of a test's keyspace, which stays open. */
#pragma once

#include "mvcc/keyspace.h"
#include "tests/unit/keyspace_support.h"

struct index_status index_status_of(struct keyspace *keyspace);
/* Reads all the pages first, which mends any damage. */
struct index_status verified_index_status(struct keyspace *keyspace);

/* Saves the index and empties its cache. */
void flush_index(struct keyspace *keyspace);
/* Makes the closing that follows leave the saved index as a kill would. */
void skip_last_index_save(struct keyspace *keyspace);

/* Makes `copy` a byte list of the keys and values of TABLE_INDEX. Returns how many rows it has. */
size_t copy_saved_index(struct keyspace *keyspace, struct buffer *copy);
/* Flips a bit in one saved row, deletes it, or puts back a row of `old`, which is such a copy. */
void harm_saved_index(struct keyspace *keyspace, struct bytes old, uint64_t *seed);
