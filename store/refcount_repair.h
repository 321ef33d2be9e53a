/*
 * Mending the reference counts that earlier programs left too high. Growing a blob that was all
 * holes counted a reference to its empty root from a branch that was never stored. So only a node
 * without chunks is mended, and only downwards: any other wrong count is damage, and stays.
 */
#pragma once

#include "store/store.h"

/* Call it for each record that names a blob, after store_open and before any record is written. */
void store_count_blob_reference(struct store *store, uint64_t blob);

/* Once every record is counted, takes the surplus off in one write, unless damage was found. */
enum error store_repair_refcounts(struct store *store);
