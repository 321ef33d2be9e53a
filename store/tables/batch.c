/* Batches. A change is 8 bytes (deleted 1, table 1, key size 2, value size 4), key and value. */
#include "store/tables/batch.h"

#include <stdlib.h>

#define ROW_VALUE_MAX (UINT32_C(1) << 31)

static bool is_valid(const struct row_change *change)
{
	return change->table < TABLE_COUNT && change->key.size > 0 &&
	       change->key.size <= STORE_KEY_MAX && change->value.size <= ROW_VALUE_MAX;
}

void batch_add(struct store_batch *batch, const struct row_change *change)
{
	if (!is_valid(change)) {
		batch->invalid = true;
		return;
	}
	uint8_t *out = buffer_extend(&batch->encoded,
				     CHANGE_HEADER + change->key.size + change->value.size);
	if (out == NULL)
		return;
	be64_store(out, (uint64_t)change->deleted << 56 | (uint64_t)change->table << 48 |
				(uint64_t)change->key.size << 32 | change->value.size);
	out = mempcpy(out + CHANGE_HEADER, change->key.data, change->key.size);
	if (change->value.size > 0)
		memcpy(out, change->value.data, change->value.size);
	batch->count++;
	batch->adds_history |= change->table == TABLE_REVISIONS && !change->deleted;
}

void batch_add_all(struct store_batch *batch, change_source *next, void *context)
{
	for (struct row_change change; next(context, &change);)
		batch_add(batch, &change);
}

bool batch_next(void *encoded, struct row_change *change)
{
	struct bytes *rest = encoded;
	if (rest->size < CHANGE_HEADER)
		return false;
	const uint64_t header = be64_load(rest->data);
	const size_t key_size = (uint16_t)(header >> 32);
	const size_t size = CHANGE_HEADER + key_size + (uint32_t)header;
	if (header >> 56 > 1 || size > rest->size)
		return false;
	const uint8_t *key = rest->data + CHANGE_HEADER;
	*change =
		(struct row_change){(uint8_t)(header >> 48), header >> 56, bytes_of(key, key_size),
				    bytes_of(key + key_size, (uint32_t)header)};
	if (!is_valid(change))
		return false;
	*rest = bytes_after(*rest, size);
	return true;
}

enum error batch_status(const struct store_batch *batch)
{
	if (batch->invalid)
		return fail(ERR_INVALID, "a row's key is empty, or its key or value is too long");
	TRY(buffer_status(&batch->encoded));
	TRY(buffer_status(&batch->deleted_records));
	return buffer_status(&batch->references);
}

void store_batch_put(struct store_batch *batch, enum table table, struct bytes key,
		     struct bytes value)
{
	batch_add(batch, &(struct row_change){.table = table, .key = key, .value = value});
}

void store_batch_delete(struct store_batch *batch, enum table table, struct bytes key)
{
	batch_add(batch, &(struct row_change){.table = table, .deleted = true, .key = key});
}

void batch_refer(struct store_batch *batch, struct reference reference)
{
	if (reference.blob != 0)
		buffer_append(&batch->references, bytes_of(&reference, sizeof reference));
}

void store_batch_retain(struct store_batch *batch, uint64_t blob)
{
	batch_refer(batch, (struct reference){blob, 1});
}

void store_batch_release(struct store_batch *batch, uint64_t blob)
{
	batch_refer(batch, (struct reference){blob, -1});
}

static int compare_references(const void *a, const void *b)
{
	const uint64_t first = ((const struct reference *)a)->blob;
	const uint64_t second = ((const struct reference *)b)->blob;
	return (first > second) - (first < second);
}

size_t references_merge(struct buffer *list)
{
	struct reference *references = (void *)list->data;
	const size_t count = list->size / sizeof *references;
	if (count > 1)
		qsort(references, count, sizeof *references, compare_references);
	size_t kept = 0;
	for (size_t i = 0; i < count; i++) {
		if (kept > 0 && references[kept - 1].blob == references[i].blob)
			references[kept - 1].change += references[i].change;
		else
			references[kept++] = references[i];
	}
	list->size = kept * sizeof *references;
	return kept;
}

void store_batch_clear(struct store_batch *batch)
{
	buffer_clear(&batch->encoded);
	buffer_clear(&batch->references);
	buffer_clear(&batch->deleted_records);
	*batch = (struct store_batch){.encoded = batch->encoded,
				      .references = batch->references,
				      .deleted_records = batch->deleted_records};
}

void store_batch_free(struct store_batch *batch)
{
	buffer_free(&batch->encoded);
	buffer_free(&batch->references);
	buffer_free(&batch->deleted_records);
	*batch = (struct store_batch){0};
}
