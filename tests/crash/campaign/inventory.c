/* Hashes a store's records and rows through the calls that a mount reads them with. */
#include "tests/crash/campaign/inventory.h"

#include "mvcc/mvcc.h"
#include "store/record_table.h"

#define READ_SIZE 65536

struct listing {
	struct store *store;
	struct inventory *inventory;
	struct buffer encoded;
	enum error error;
};

static enum error hash_value(struct store *store, const struct value *value, uint64_t *hash)
{
	uint8_t block[READ_SIZE];
	struct content *content;
	TRY(content_open(store, value, &content));
	enum error error = OK;
	size_t got = 0;
	for (uint64_t at = 0; error == OK && at < value->size; at += got) {
		error = content_seek(content, at, false, &at);
		if (error == OK)
			error = content_read(content, at, block, sizeof block, &got);
		if (error == OK)
			*hash = hash_bytes(bytes_of(block, got), *hash + at);
	}
	content_close(content);
	return error == ERR_PAST_END ? OK : error;
}

static bool list_record(void *context, const struct record *record)
{
	struct listing *listing = context;
	struct record fields = *record;
	fields.value = (struct value){0};
	buffer_clear(&listing->encoded);
	record_encode(&fields, &listing->encoded);
	struct listed_record listed = {
		record->at, hash_bytes(record->key, 0),
		hash_bytes(buffer_bytes(&listing->encoded), record->value.size), record->tombstone};
	if (!record->tombstone)
		listing->error = hash_value(listing->store, &record->value, &listed.contents);
	buffer_append(&listing->inventory->records, bytes_of(&listed, sizeof listed));
	require(!listing->encoded.failed && !listing->inventory->records.failed);
	return listing->error == OK;
}

static bool hash_row(void *context, struct bytes key, struct bytes value)
{
	uint64_t *hash = context;
	*hash = hash_bytes(value, hash_bytes(key, *hash));
	return true;
}

static enum error list_all(struct listing *listing)
{
	static const enum table others[] = {TABLE_TAGS, TABLE_LEASES, TABLE_UNVERSIONED};
	struct inventory *inventory = listing->inventory;
	TRY(record_table_scan(listing->store, (struct revision){0}, inventory->revision, FORWARD,
			      list_record, listing));
	TRY(listing->error);
	for (size_t i = 0; i < COUNT_OF(others); i++)
		TRY(store_scan(listing->store, others[i], BYTES(""), FORWARD, hash_row,
			       &inventory->other_rows));
	return OK;
}

enum error inventory_take(const char *path, struct inventory *inventory)
{
	struct mvcc *mvcc;
	TRY(mvcc_open(&(struct mvcc_config){.store = {.path = path, .inspect = true}}, &mvcc));
	buffer_clear(&inventory->records);
	inventory->revision = mvcc_revision(mvcc);
	inventory->compacted = mvcc_compact_revision(mvcc);
	inventory->other_rows = 0;
	struct listing listing = {.store = mvcc_store(mvcc), .inventory = inventory};
	const enum error error = list_all(&listing);
	buffer_free(&listing.encoded);
	require(mvcc_close(mvcc) == OK);
	return error;
}

bool inventories_are_equal(const struct inventory *a, const struct inventory *b)
{
	size_t count;
	const struct listed_record *first = inventory_records(a, &count);
	const struct listed_record *second = inventory_records(b, &count);
	if (a->records.size != b->records.size || a->revision != b->revision ||
	    a->compacted != b->compacted || a->other_rows != b->other_rows)
		return false;
	for (size_t i = 0; i < count; i++)
		if (revision_compare(first[i].at, second[i].at) != 0 ||
		    first[i].contents != second[i].contents)
			return false;
	return true;
}
