/* Rebuilding a keyspace's memory from its store. */
#pragma once

#include "mvcc/keyspace.h"

/*
 * Verifies every row. A record or a note whose value is damaged raises the alarm, and fails those
 * who read it. Any other damage, or a missing row, leaves in doubt what is current: ERR_CORRUPT.
 * Unless `inspect` is set, it starts a new store and drops rows that were never published.
 */
enum error keyspace_load(struct mvcc *mvcc, bool inspect);
