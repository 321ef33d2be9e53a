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

enum error unversioned_check_all(const struct unversioned *notes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		TRY(check_name(notes[i].name));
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

void unversioned_put_all(struct store_batch *batch, const struct unversioned *notes, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		struct unversioned_key room;
		const struct bytes key = unversioned_key(&room, notes[i].kind, notes[i].name);
		if (notes[i].erase)
			store_batch_delete(batch, TABLE_UNVERSIONED, key);
		else
			checked_row_put(batch, TABLE_UNVERSIONED, key, notes[i].value);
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
	struct unversioned_key room;
	struct bytes inside;
	TRY(check_name(name));
	const struct bytes key = unversioned_key(&room, kind, name);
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

enum error unversioned_write(struct mvcc *mvcc, const struct unversioned *note)
{
	struct store_batch batch = {0};
	uint64_t ticket;
	TRY(check_name(note->name));
	unversioned_put_all(&batch, note, 1);
	const enum error error = store_write(mvcc_store(mvcc), &batch, &ticket);
	store_batch_free(&batch);
	return error;
}

struct note_scan {
	enum unversioned_kind kind;
	store_visitor *visit;
	void *context;
	bool damaged;
};

static bool visit_note(void *context, struct bytes key, struct bytes stored)
{
	struct note_scan *scan = context;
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
	struct unversioned_key room;
	struct note_scan scan = {kind, visit, context, false};
	TRY(store_scan(mvcc_store(mvcc), TABLE_UNVERSIONED, unversioned_key(&room, kind, BYTES("")),
		       FORWARD, visit_note, &scan));
	return scan.damaged ? fail_damaged(mvcc) : OK;
}
