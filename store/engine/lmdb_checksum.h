/* The checksum that the LMDB engine appends to each value in TABLE_CHUNKS and TABLE_STATE. */
#pragma once

#include "store/engine/engine.h"
#include "store/engine/row_checksum.h"

static inline size_t row_checksum_size(enum table table)
{
	return table == TABLE_CHUNKS || table == TABLE_STATE ? ROW_CHECKSUM_SIZE : 0;
}

static inline bool row_key_is_sound(enum table table, struct bytes key, struct bytes stored)
{
	return row_checksum_size(table) == 0 ||
	       (stored.size >= ROW_CHECKSUM_SIZE &&
		be64_load(stored.data + stored.size - ROW_CHECKSUM_SIZE) >> 32 ==
			(uint32_t)hash_bytes(key, table_seed(table)));
}

/* Removes the checksum from the end of `stored`. False if it does not match. */
static inline bool row_strip_checksum(enum table table, struct bytes key, struct bytes *stored)
{
	if (row_checksum_size(table) == 0)
		return true;
	if (stored->size < ROW_CHECKSUM_SIZE)
		return false;
	stored->size -= ROW_CHECKSUM_SIZE;
	return be64_load(stored->data + stored->size) == row_checksum(table, key, *stored);
}
