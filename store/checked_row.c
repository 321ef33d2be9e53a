/* Checksummed rows, for the tables other than TABLE_REVISIONS and TABLE_CHUNKS. */
#include "store/checked_row.h"

#include "store/engine/row_checksum.h"

void checked_row_put(struct store_batch *batch, enum table table, struct bytes key,
		     struct bytes value)
{
	uint8_t small[ROW_CHECKSUM_SIZE + CHECKED_ROW_NUMBERS_MAX * sizeof(int64_t)];
	struct buffer large = {0};
	const size_t size = ROW_CHECKSUM_SIZE + value.size;
	uint8_t *stored = size <= sizeof small ? small : buffer_extend(&large, size);
	if (stored == NULL) {
		batch->encoded.failed = true;
		return;
	}
	be64_store(stored, row_checksum(table, key, value));
	if (value.size > 0)
		memcpy(stored + ROW_CHECKSUM_SIZE, value.data, value.size);
	store_batch_put(batch, table, key, bytes_of(stored, size));
	buffer_free(&large);
}

void checked_row_put_numbers(struct store_batch *batch, enum table table, struct bytes key,
			     const int64_t *numbers, size_t count)
{
	uint8_t value[CHECKED_ROW_NUMBERS_MAX * sizeof(int64_t)];
	for (size_t i = 0; i < count; i++)
		be64_store(value + i * sizeof(int64_t), (uint64_t)numbers[i]);
	checked_row_put(batch, table, key, bytes_of(value, count * sizeof(int64_t)));
}

enum record_health checked_row_verify(enum table table, struct bytes key, struct bytes stored,
				      struct bytes *value)
{
	if (stored.size < ROW_CHECKSUM_SIZE)
		return RECORD_LOST;
	*value = bytes_after(stored, ROW_CHECKSUM_SIZE);
	const uint64_t wrong = be64_load(stored.data) ^ row_checksum(table, key, *value);
	if ((uint32_t)wrong == 0)
		return RECORD_SOUND;
	return wrong >> 32 == 0 ? RECORD_DAMAGED : RECORD_LOST;
}

bool checked_row_read_numbers(enum table table, struct bytes key, struct bytes stored,
			      int64_t *numbers, size_t count)
{
	struct bytes value;
	if (checked_row_verify(table, key, stored, &value) != RECORD_SOUND ||
	    value.size != count * sizeof(int64_t))
		return false;
	for (size_t i = 0; i < count; i++)
		numbers[i] = (int64_t)be64_load(value.data + i * sizeof(int64_t));
	return true;
}
