/* The seal that follows a value in LMDB, in the tables that are the store's own. */
#pragma once

#include "store/engine/engine.h"
#include "store/row_seal.h"

static inline size_t row_seal_size(enum table table)
{
	return table == TABLE_CHUNKS || table == TABLE_STATE ? ROW_SEAL_SIZE : 0;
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
