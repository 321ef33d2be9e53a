/* Writing and reading single records. record_scan.c has the scans. */
#include "store/record_table.h"

#include <inttypes.h>

#include "store/store_internal.h"

void record_table_put(struct store_batch *batch, const struct record *record,
		      struct buffer *scratch)
{
	buffer_clear(scratch);
	record_encode(record, scratch);
	if (scratch->failed) {
		batch->encoded.failed = true;
		return;
	}
	const struct row_key key = row_key_of(record->at, record->tombstone);
	store_batch_put(batch, TABLE_REVISIONS, row_key_bytes(&key), buffer_bytes(scratch));
	if (!record->tombstone)
		store_batch_retain(batch, record->value.blob);
}

static void add_deletion(struct store_batch *batch, struct record_deletion deletion)
{
	buffer_append(&batch->deleted_records, bytes_of(&deletion, sizeof deletion));
}

void record_table_delete(struct store_batch *batch, struct revision at, bool tombstone)
{
	add_deletion(batch, (struct record_deletion){.at = at, .tombstone = tombstone});
}

void record_table_blank(struct store_batch *batch, struct revision at)
{
	add_deletion(batch, (struct record_deletion){.at = at, .leaves_marker = true});
}

/* The first row at or after a place. */
struct found_row {
	struct row_key key; /* empty if there is none */
	struct buffer *stored;
};

static bool copy_first_row(void *context, struct bytes key, struct bytes stored)
{
	struct found_row *found = context;
	if (key.size <= sizeof found->key.data) {
		memcpy(found->key.data, key.data, key.size);
		found->key.size = (uint8_t)key.size;
		buffer_append(found->stored, stored);
	}
	return false;
}

/* The row's memory holds the block, and gains room for the key behind it. */
static enum error read_packed(struct bytes key, struct revision at, bool tombstone, struct row *row)
{
	const size_t size = row->memory.size;
	uint8_t *key_room = buffer_extend(&row->memory, size);
	if (key_room == NULL)
		return ERR_NO_MEMORY;
	struct block_reader reader;
	if (!block_reader_open(&reader, key, bytes_of(row->memory.data, size)))
		return record_fail_damaged(at);
	while (block_reader_next(&reader) && revision_compare(reader.state.at, at) < 0)
		continue;
	if (reader.health != RECORD_SOUND)
		return record_fail_damaged(at);
	if (revision_compare(reader.state.at, at) != 0 || reader.tombstone != tombstone)
		return ERR_NOT_FOUND;
	block_reader_record(&reader, &row->record);
	row->record.key = block_reader_key(&reader, reader.count - 1, key_room);
	return OK;
}

/* Getting a row by its key is faster than seeking, so that comes first for recent records. */
static enum error read_record(struct store *store, struct revision at, bool tombstone,
			      struct row *row)
{
	const struct row_key loose = row_key_of(at, tombstone);
	const struct bytes key = row_key_bytes(&loose);
	_Atomic int64_t *hint = &store->rewrites.packed_hint;
	if (at.main > *hint) {
		const enum error error = store_get(store, TABLE_REVISIONS, key, &row->memory);
		if (error != ERR_NOT_FOUND)
			return error != OK ? error
					   : record_decode(key, buffer_bytes(&row->memory), row);
	}
	struct found_row found = {.stored = &row->memory};
	struct revision last;
	buffer_clear(&row->memory);
	TRY(store_scan(store, TABLE_REVISIONS, key, FORWARD, copy_first_row, &found));
	TRY(buffer_status(&row->memory));
	if (bytes_equal(row_key_bytes(&found.key), key))
		return record_decode(key, buffer_bytes(&row->memory), row);
	if (!block_key_parse(row_key_bytes(&found.key), &last))
		return ERR_NOT_FOUND;
	if (last.main > *hint)
		*hint = last.main;
	return read_packed(row_key_bytes(&found.key), at, tombstone, row);
}

enum error record_table_get(struct store *store, struct revision at, bool tombstone,
			    struct row *row)
{
	enum error error = read_record(store, at, tombstone, row);
	if (error == ERR_NOT_FOUND)
		error = fail(ERR_CORRUPT,
			     "a record of revision %" PRId64 " is missing; run revfs check",
			     at.main);
	return error == OK ? OK : store_report(store, error);
}
