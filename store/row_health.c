/* Knows which kind of checksum the rows of each table have. */
#include "store/row_health.h"

#include "store/checked_row.h"
#include "store/engine/lmdb_checksum.h"
#include "store/record_block.h"

static enum record_health block_health(struct bytes key, struct bytes stored)
{
	struct block_reader reader;
	if (!block_reader_open(&reader, key, stored))
		return RECORD_LOST;
	return reader.fields_sound ? RECORD_SOUND : RECORD_DAMAGED;
}

enum record_health row_health(enum table table, struct bytes key, struct bytes stored)
{
	struct record record;
	struct bytes value;
	if (table == TABLE_REVISIONS)
		return block_key_parse(key, &record.at) ? block_health(key, stored)
							: record_peek(key, stored, &record);
	if (row_checksum_size(table) == 0)
		return checked_row_verify(table, key, stored, &value);
	if (!row_key_is_sound(table, key, stored))
		return RECORD_LOST;
	return row_strip_checksum(table, key, &stored) ? RECORD_SOUND : RECORD_DAMAGED;
}

bool row_is_sound(enum table table, struct bytes key, struct bytes stored)
{
	return row_health(table, key, stored) == RECORD_SOUND;
}
