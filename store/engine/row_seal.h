/*
 * The checksums that follow a value in LMDB, which has none. The key has its own: a damaged value
 * hurts one row, but a damaged key would make a row vanish unnoticed, so opening looks for those.
 */
#pragma once

#include "store/base/hash_table.h"
#include "store/store.h"

#define ROW_SEAL_SIZE 8

static inline size_t row_seal_size(enum table table)
{
	return table == TABLE_REVISIONS ? 0 : ROW_SEAL_SIZE;
}

static inline uint64_t row_seal(enum table table, struct bytes key, struct bytes value)
{
	const uint64_t of_key = hash_bytes(key, table);
	return of_key << 32 | (uint32_t)hash_bytes(value, of_key);
}

static inline bool row_key_is_sound(enum table table, struct bytes key, struct bytes stored)
{
	return row_seal_size(table) == 0 ||
	       (stored.size >= ROW_SEAL_SIZE &&
		be64_load(stored.data + stored.size - ROW_SEAL_SIZE) >> 32 ==
			(uint32_t)hash_bytes(key, table));
}

/* Cuts the seal off `stored`. False if it does not match. */
static inline bool row_unseal(enum table table, struct bytes key, struct bytes *stored)
{
	if (row_seal_size(table) == 0)
		return true;
	if (stored->size < ROW_SEAL_SIZE)
		return false;
	stored->size -= ROW_SEAL_SIZE;
	return be64_load(stored->data + stored->size) == row_seal(table, key, *stored);
}
