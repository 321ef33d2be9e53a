/* Named pins. */
#include "mvcc/tag.h"

#include "mvcc/keyspace.h"
#include "store/checked_row.h"

#define TAG_NAME_MAX 255

void tag_table_init(struct tag_table *tags)
{
	tags->by_name = ORDERED_MAP_OF(int64_t);
}

void tag_table_free(struct tag_table *tags)
{
	ordered_map_free(&tags->by_name, NULL);
}

enum error tag_load_row(struct mvcc *mvcc, struct bytes key, struct bytes stored)
{
	int64_t *tagged = ordered_map_add(&mvcc->tags.by_name, key);
	if (tagged == NULL)
		return ERR_NO_MEMORY;
	if (!checked_row_read_numbers(TABLE_TAGS, key, stored, tagged, 1))
		return ERR_CORRUPT;
	return pin_restore(mvcc, *tagged);
}

static enum error fail_unknown(struct bytes name)
{
	return fail(ERR_NOT_FOUND, "there is no tag named %.*s", (int)name.size, name.data);
}

static enum error create_locked(struct mvcc *mvcc, struct bytes name, int64_t revision)
{
	const int64_t *taken = ordered_map_find(&mvcc->tags.by_name, name);
	if (taken != NULL)
		return fail(ERR_EXISTS, "the tag %.*s exists already; remove it first",
			    (int)name.size, name.data);
	TRY(pin_add(mvcc, PIN_LASTING, revision));
	int64_t *tagged = ordered_map_add(&mvcc->tags.by_name, name);
	enum error error = ERR_NO_MEMORY;
	if (tagged != NULL) {
		struct head head = mvcc->head;
		head.tags++;
		*tagged = revision;
		checked_row_put_numbers(&mvcc->batch, TABLE_TAGS, name, &revision, 1);
		error = keyspace_write(mvcc, &head);
	}
	if (error != OK && tagged != NULL)
		ordered_map_remove(&mvcc->tags.by_name, tagged);
	if (error != OK)
		(void)pin_remove(mvcc, PIN_LASTING, revision);
	return error;
}

enum error tag_create(struct mvcc *mvcc, struct bytes name, int64_t revision)
{
	TRY(keyspace_check_writable(mvcc));
	if (name.size == 0 || name.size > TAG_NAME_MAX)
		return fail(name.size == 0 ? ERR_INVALID : ERR_NAME_TOO_LONG,
			    "the name of a tag has 1 to %d bytes", TAG_NAME_MAX);
	keyspace_lock(mvcc);
	const enum error error = create_locked(mvcc, name, revision);
	keyspace_unlock(mvcc);
	return error;
}

static enum error remove_locked(struct mvcc *mvcc, struct bytes name)
{
	int64_t *tagged = ordered_map_find(&mvcc->tags.by_name, name);
	if (tagged == NULL)
		return fail_unknown(name);
	struct head head = mvcc->head;
	head.tags--;
	store_batch_delete(&mvcc->batch, TABLE_TAGS, name);
	TRY(keyspace_write(mvcc, &head));
	(void)pin_remove(mvcc, PIN_LASTING, *tagged);
	ordered_map_remove(&mvcc->tags.by_name, tagged);
	return OK;
}

enum error tag_remove(struct mvcc *mvcc, struct bytes name)
{
	TRY(keyspace_check_writable(mvcc));
	keyspace_lock(mvcc);
	const enum error error = remove_locked(mvcc, name);
	keyspace_unlock(mvcc);
	if (error == OK)
		observer_notify(&mvcc->observer);
	return error;
}

enum error tag_find(struct mvcc *mvcc, struct bytes name, int64_t *revision)
{
	keyspace_lock(mvcc);
	const int64_t *tagged = ordered_map_find(&mvcc->tags.by_name, name);
	if (tagged != NULL)
		*revision = *tagged;
	keyspace_unlock(mvcc);
	return tagged != NULL ? OK : fail_unknown(name);
}

enum error tag_each(struct mvcc *mvcc,
		    void (*visit)(void *context, struct bytes name, int64_t revision),
		    void *context)
{
	struct map_cursor cursor;
	keyspace_lock(mvcc);
	for (const int64_t *tagged = ordered_map_seek(&mvcc->tags.by_name, BYTES(""), &cursor);
	     tagged != NULL; tagged = ordered_map_next(&cursor))
		visit(context, ordered_map_key(&mvcc->tags.by_name, tagged), *tagged);
	keyspace_unlock(mvcc);
	return OK;
}
