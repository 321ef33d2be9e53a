/* Small values beside the keyspace, with no history and no revision. */
#include "mvcc/unversioned_row.h"
#include "store/checked_row.h"

static enum error check_name(struct bytes name)
{
	if (name.size > UNVERSIONED_NAME_MAX)
		return fail(ERR_NAME_TOO_LONG, "a name of %zu bytes is over the limit of %d",
			    name.size, UNVERSIONED_NAME_MAX);
	return OK;
}

enum error unversioned_check_all(const struct unversioned *unversioned, size_t count)
{
	for (size_t i = 0; i < count; i++)
		TRY(check_name(unversioned[i].name));
	return OK;
}

struct bytes unversioned_key(struct unversioned_key *key, enum unversioned_kind kind,
			     struct bytes name)
{
	key->data[0] = (uint8_t)kind;
	if (name.size > 0)
		memcpy(key->data + 1, name.data, name.size);
	return bytes_of(key->data, 1 + name.size);
}

void unversioned_put_all(struct store_batch *batch, const struct unversioned *unversioned,
			 size_t count)
{
	for (size_t i = 0; i < count; i++) {
		struct unversioned_key key_memory;
		const struct bytes key =
			unversioned_key(&key_memory, unversioned[i].kind, unversioned[i].name);
		if (unversioned[i].erase)
			store_batch_delete(batch, TABLE_UNVERSIONED, key);
		else
			checked_row_put(batch, TABLE_UNVERSIONED, key, unversioned[i].value);
	}
}

static enum error fail_damaged(struct mvcc *mvcc)
{
	return store_report(mvcc_store(mvcc),
			    fail(ERR_CORRUPT, "a value that has no history is damaged; run revfs "
					      "check on the store"));
}

enum error unversioned_get(struct mvcc *mvcc, enum unversioned_kind kind, struct bytes name,
			   struct buffer *value)
{
	struct unversioned_key key_memory;
	struct bytes inside;
	TRY(check_name(name));
	const struct bytes key = unversioned_key(&key_memory, kind, name);
	TRY(store_get(mvcc_store(mvcc), TABLE_UNVERSIONED, key, value));
	if (checked_row_verify(TABLE_UNVERSIONED, key, buffer_bytes(value), &inside) !=
	    RECORD_SOUND) {
		buffer_clear(value);
		return fail_damaged(mvcc);
	}
	memmove(value->data, inside.data, inside.size);
	value->size = inside.size;
	return OK;
}

enum error unversioned_write(struct mvcc *mvcc, const struct unversioned *unversioned)
{
	struct store_batch batch = {0};
	uint64_t ticket;
	TRY(check_name(unversioned->name));
	unversioned_put_all(&batch, unversioned, 1);
	const enum error error = store_write(mvcc_store(mvcc), &batch, &ticket);
	store_batch_free(&batch);
	return error;
}

struct unversioned_scan {
	enum unversioned_kind kind;
	store_visitor *visit;
	void *context;
	bool damaged;
};

static bool visit_unversioned(void *context, struct bytes key, struct bytes stored)
{
	struct unversioned_scan *scan = context;
	struct bytes value;
	const enum record_health health =
		checked_row_verify(TABLE_UNVERSIONED, key, stored, &value);
	if (health != RECORD_LOST && (key.size == 0 || key.data[0] != scan->kind))
		return false;
	scan->damaged = health != RECORD_SOUND;
	return !scan->damaged && scan->visit(scan->context, bytes_after(key, 1), value);
}

enum error unversioned_each(struct mvcc *mvcc, enum unversioned_kind kind, store_visitor *visit,
			    void *context)
{
	struct unversioned_key key_memory;
	struct unversioned_scan scan = {kind, visit, context, false};
	TRY(store_scan(mvcc_store(mvcc), TABLE_UNVERSIONED,
		       unversioned_key(&key_memory, kind, BYTES("")), FORWARD, visit_unversioned,
		       &scan));
	return scan.damaged ? fail_damaged(mvcc) : OK;
}
