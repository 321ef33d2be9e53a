/*
 * The checksums of a row, since LMDB has none. The upper half covers the table and the key, and the
 * lower half the value too. A damaged value affects one row, but a damaged key would make a row
 * vanish unnoticed, so opening looks for damaged keys.
 */
#pragma once

#include "store/base/hash_table.h"
#include "store/engine/table.h"

#define ROW_CHECKSUM_SIZE 8

static inline uint64_t row_checksum(enum table table, struct bytes key, struct bytes value)
{
	const uint64_t of_key = hash_bytes(key, table_seed(table));
	return of_key << 32 | (uint32_t)hash_bytes(value, of_key);
}
