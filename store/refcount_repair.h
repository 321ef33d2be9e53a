/*
 * Repairing the reference counts that earlier versions of revfs left too high. When a blob that was
 * all holes grew, they counted a reference to its empty root from a branch that was never stored.
 * So only the count of a node without chunks is repaired, and only downwards. Any other wrong count
 * is damage, and is left as it is.
 */
#pragma once

#include "store/store.h"

/* Call it for each record that names a blob, after store_open and before any record is written. */
void store_count_blob_reference(struct store *store, uint64_t blob);

/* Once every record is counted, lowers the counts in one write, unless damage was found. */
enum error store_repair_refcounts(struct store *store);
