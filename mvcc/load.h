/* Rebuilding a keyspace's memory from its store. */
#pragma once

#include "mvcc/keyspace.h"

/*
 * Verifies the rows that it reads: the records that the saved index does not cover, and all of the
 * small tables. If only the value of a record or of an unversioned row is damaged, that raises the
 * alarm, and reads of it fail. Any other damage, or a missing row, makes the current state
 * uncertain, and is ERR_CORRUPT. If the store is writable, this also writes the head of a new
 * store, and deletes rows that were staged and never published.
 */
enum error keyspace_load(struct mvcc *mvcc, const struct mvcc_config *config);
