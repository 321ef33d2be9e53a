/* Ways to save, evict and damage the index of a test's keyspace. */
#include "mvcc/index/index_internal.h"
#include "store/base/byte_list.h"

/* It comes last, since it replaces `fail`. */
#include "tests/unit/index_support.h"

struct index_status index_status_of(struct keyspace *keyspace)
{
	keyspace_lock(keyspace->mvcc);
	const struct index_status status = index_status(keyspace->mvcc->index);
	keyspace_unlock(keyspace->mvcc);
	return status;
}

static void call_locked(struct keyspace *keyspace, enum error (*call)(struct index *))
{
	keyspace_lock(keyspace->mvcc);
	const enum error error = call(keyspace->mvcc->index);
	keyspace_unlock(keyspace->mvcc);
	assert_ok(error);
}

struct index_status verified_index_status(struct keyspace *keyspace)
{
	call_locked(keyspace, index_flush);
	call_locked(keyspace, index_verify);
	return index_status_of(keyspace);
}

void flush_index(struct keyspace *keyspace)
{
	call_locked(keyspace, index_flush);
}

void skip_last_index_save(struct keyspace *keyspace)
{
	keyspace_lock(keyspace->mvcc);
	keyspace->mvcc->index->unsaved_rows = 0;
	keyspace_unlock(keyspace->mvcc);
}

static bool copy_row(void *copy, struct bytes key, struct bytes value)
{
	byte_list_add(copy, key);
	byte_list_add(copy, value);
	return true;
}

static size_t count_rows(struct bytes copy)
{
	size_t count = 0;
	for (struct bytes item; byte_list_next(&copy, &item);)
		count++;
	return count / 2;
}

size_t copy_saved_index(struct keyspace *keyspace, struct buffer *copy)
{
	buffer_clear(copy);
	assert_ok(
		store_scan(keyspace->mvcc->store, TABLE_INDEX, BYTES(""), FORWARD, copy_row, copy));
	assert_ok(buffer_status(copy));
	return count_rows(buffer_bytes(copy));
}

void harm_saved_index(struct keyspace *keyspace, struct bytes old, uint64_t *seed)
{
	enum {
		FLIP,
		DELETE,
		REVERT,
		HARMS
	} harm = keyspace_random(seed, HARMS);
	struct store_batch batch = {0};
	(void)copy_saved_index(keyspace, &keyspace->text);
	struct bytes rest = harm == REVERT ? old : buffer_bytes(&keyspace->text);
	struct bytes key = {0};
	struct bytes value = {0};
	for (size_t left = 1 + keyspace_random(seed, count_rows(rest));
	     left > 0 && byte_list_next(&rest, &key) && byte_list_next(&rest, &value);)
		left--;
	if (key.size == 0)
		return;
	if (harm == FLIP)
		keyspace->text.data[value.data - keyspace->text.data +
				    keyspace_random(seed, value.size)] ^= 1;
	if (harm == DELETE)
		store_batch_delete(&batch, TABLE_INDEX, key);
	else
		store_batch_put(&batch, TABLE_INDEX, key, value);
	assert_ok(store_write(keyspace->mvcc->store, &batch, NULL));
	store_batch_free(&batch);
}
