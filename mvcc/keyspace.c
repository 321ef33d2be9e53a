/* The keyspace's lock, its head, and its single rows. */
#include "mvcc/keyspace.h"

#include <inttypes.h>

#include "mvcc/pin.h"
#include "store/checked_row.h"

#define KEPT_BATCH_MAX ((size_t)1 << 20) /* the memory of a larger one is given back */

void keyspace_lock(struct mvcc *mvcc)
{
	if (pthread_mutex_trylock(&mvcc->lock) == 0)
		return;
	mvcc->waits++;
	(void)pthread_mutex_lock(&mvcc->lock);
}

void keyspace_unlock(struct mvcc *mvcc)
{
	(void)pthread_mutex_unlock(&mvcc->lock);
}

void keyspace_announce(struct mvcc *mvcc)
{
	(void)pthread_mutex_lock(&mvcc->observer.lock);
	if (mvcc->observer.changed != NULL)
		mvcc->observer.changed(mvcc->observer.context);
	(void)pthread_mutex_unlock(&mvcc->observer.lock);
}

enum error keyspace_check_writable(const struct mvcc *mvcc)
{
	return mvcc->read_only ? fail(ERR_READ_ONLY, "the store is mounted read-only") : OK;
}

enum error keyspace_write(struct mvcc *mvcc, const struct head *head)
{
	int64_t numbers[HEAD_NUMBERS];
	uint64_t ticket = 0;
	memcpy(numbers, head, sizeof numbers);
	checked_row_put_numbers(&mvcc->batch, TABLE_META, HEAD_KEY, numbers, HEAD_NUMBERS);
	const enum error error = store_write(mvcc->store, &mvcc->batch, &ticket);
	if (mvcc->batch.encoded.capacity > KEPT_BATCH_MAX)
		store_batch_free(&mvcc->batch);
	store_batch_clear(&mvcc->batch);
	TRY(error);
	memcpy(&mvcc->head, numbers, sizeof numbers);
	mvcc->ticket = ticket;
	return OK;
}

const struct gap *gap_from(const struct mvcc *mvcc, int64_t revision)
{
	struct number_key key;
	struct map_cursor cursor;
	return ordered_map_seek(&mvcc->gaps, number_key(&key, revision > 0 ? revision : 0),
				&cursor);
}

static struct bytes gap_key(const struct gap *gap, uint8_t key[16])
{
	memcpy(key, GAP_PREFIX.data, GAP_PREFIX.size);
	be64_store(key + GAP_PREFIX.size, (uint64_t)gap->resumed);
	return bytes_of(key, GAP_PREFIX.size + sizeof gap->resumed);
}

void gap_put(struct mvcc *mvcc, const struct gap *gap)
{
	uint8_t key[16];
	const int64_t numbers[] = {gap->first, gap->resumed};
	checked_row_put_numbers(&mvcc->batch, TABLE_META, gap_key(gap, key), numbers,
				COUNT_OF(numbers));
}

void gap_delete(struct mvcc *mvcc, const struct gap *gap)
{
	uint8_t key[16];
	store_batch_delete(&mvcc->batch, TABLE_META, gap_key(gap, key));
}

enum error keyspace_fail_compacted(const struct mvcc *mvcc, int64_t revision)
{
	return fail(ERR_COMPACTED,
		    "revision %" PRId64 " was compacted; the oldest kept is %" PRId64, revision,
		    mvcc_compact_revision(mvcc));
}

enum error keyspace_fail_future(const struct mvcc *mvcc, int64_t revision)
{
	return fail(ERR_FUTURE, "revision %" PRId64 " is in the future; the latest is %" PRId64,
		    revision, mvcc_revision(mvcc));
}

enum error keyspace_check_revision(const struct mvcc *mvcc, int64_t revision)
{
	if (revision > mvcc->head.revision)
		return keyspace_fail_future(mvcc, revision);
	if (revision < 1)
		return fail(ERR_COMPACTED, "there is no revision %" PRId64 "; the first is 1",
			    revision);
	if (revision < mvcc->compacted)
		return pin_first_from(mvcc, revision) == revision
			       ? OK
			       : keyspace_fail_compacted(mvcc, revision);
	const struct gap *gap = gap_from(mvcc, revision + 1);
	if (gap != NULL && gap->first <= revision)
		return fail(ERR_COMPACTED,
			    "revision %" PRId64 " never reached this replica; the next is %" PRId64,
			    revision, gap->resumed);
	return OK;
}

enum error keyspace_read(struct mvcc *mvcc, const struct key_version *version, struct row *row)
{
	const struct row_key key = row_key_of(version->at, version->tombstone);
	enum error error =
		store_get(mvcc->store, TABLE_REVISIONS, row_key_bytes(&key), &row->memory);
	if (error == ERR_NOT_FOUND)
		error = fail(ERR_CORRUPT,
			     "a record of revision %" PRId64 " is missing; run revfs check",
			     version->at.main);
	if (error == OK)
		error = record_decode(row_key_bytes(&key), buffer_bytes(&row->memory), row);
	return error == OK ? OK : store_report(mvcc->store, error);
}

enum error keyspace_delete_row(struct mvcc *mvcc, const struct key_version *version)
{
	const struct row_key key = row_key_of(version->at, version->tombstone);
	store_batch_delete(&mvcc->batch, TABLE_REVISIONS, row_key_bytes(&key));
	if (!version->has_blob)
		return OK;
	struct row row = {0};
	const enum error error = keyspace_read(mvcc, version, &row);
	if (error == OK)
		store_batch_release(&mvcc->batch, row.record.value.blob);
	row_free(&row);
	/* A damaged record can go, though the blob that it named has to stay. */
	return error == ERR_CORRUPT ? OK : error;
}
