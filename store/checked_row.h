/*
 * Checksummed rows, for the tables other than TABLE_REVISIONS and TABLE_CHUNKS. Each value is
 * stored behind the checksums of engine/row_checksum.h. A number is stored as eight big-endian
 * bytes. docs/internals/format.md lists the rows of each table.
 */
#pragma once

#include "store/record.h"
#include "store/store.h"

#define CHECKED_ROW_NUMBERS_MAX 16

void checked_row_put(struct store_batch *batch, enum table table, struct bytes key,
		     struct bytes value);
void checked_row_put_numbers(struct store_batch *batch, enum table table, struct bytes key,
			     const int64_t *numbers, size_t count);

/* Points `value` into `stored`. RECORD_DAMAGED means that the key is right and the value is not. */
enum record_health checked_row_verify(enum table table, struct bytes key, struct bytes stored,
				      struct bytes *value);

/* False unless the row is sound and holds exactly `count` numbers. */
bool checked_row_read_numbers(enum table table, struct bytes key, struct bytes stored,
			      int64_t *numbers, size_t count);

/* A row's key that is made of a prefix of up to 8 bytes and a number. */
struct numbered_key {
	uint8_t data[16];
};

static inline struct bytes numbered_key(struct numbered_key *key, struct bytes prefix,
					int64_t number)
{
	memcpy(key->data, prefix.data, prefix.size);
	be64_store(key->data + prefix.size, (uint64_t)number);
	return bytes_of(key->data, prefix.size + sizeof number);
}
