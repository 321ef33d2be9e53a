/* The keyspace's lock, its head, and its single rows. */
#include "mvcc/keyspace.h"

#include <inttypes.h>

#include "mvcc/links.h"
#include "store/record_table.h"

#define KEPT_BATCH_MAX ((size_t)1 << 20) /* the memory of a larger one is given back */

void keyspace_lock(struct mvcc *mvcc)
{
	if (pthread_mutex_trylock(&mvcc->lock) == 0)
		return;
	mvcc->lock_waits++;
	(void)pthread_mutex_lock(&mvcc->lock);
}

void keyspace_unlock(struct mvcc *mvcc)
{
	(void)pthread_mutex_unlock(&mvcc->lock);
}

enum error keyspace_check_writable(const struct mvcc *mvcc)
{
	return mvcc->read_only ? fail(ERR_READ_ONLY, "the store is mounted read-only") : OK;
}

enum error keyspace_write(struct mvcc *mvcc, const struct head *head)
{
	uint64_t ticket = 0;
	head_put(&mvcc->batch, head);
	index_prepare_write(mvcc->index, &mvcc->batch);
	const enum error error = store_write(mvcc->store, &mvcc->batch, &ticket);
	if (mvcc->batch.encoded.capacity > KEPT_BATCH_MAX)
		store_batch_free(&mvcc->batch);
	if (error != OK) {
		keyspace_drop_batch(mvcc);
		return error;
	}
	store_batch_clear(&mvcc->batch);
	mvcc->head = *head;
	mvcc->ticket = ticket;
	index_written(mvcc->index, head->revision);
	return OK;
}

void keyspace_drop_batch(struct mvcc *mvcc)
{
	store_batch_clear(&mvcc->batch);
	index_roll_back(mvcc->index);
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
	const struct gap *gap = gaps_covering(&mvcc->gaps, revision);
	if (gap != NULL)
		return fail(ERR_COMPACTED,
			    "revision %" PRId64 " never reached this replica; the next is %" PRId64,
			    revision, gap->resumed);
	return OK;
}

enum error keyspace_read(struct mvcc *mvcc, const struct key_version *version, struct row *row)
{
	return record_table_get(mvcc->store, version->at, version->tombstone, row);
}

enum error keyspace_delete_row(struct mvcc *mvcc, struct bytes key,
			       const struct key_version *version)
{
	if (!version->tombstone)
		TRY(links_unlist(mvcc, version->at));
	TRY(index_plan_removal(mvcc->index, key, version->at));
	record_table_delete(&mvcc->batch, version->at, version->tombstone);
	return OK;
}

enum error keyspace_blank_row(struct mvcc *mvcc, struct bytes key, struct revision at)
{
	TRY(links_unlist(mvcc, at));
	TRY(index_plan_marker(mvcc->index, key, at));
	record_table_blank(&mvcc->batch, at);
	return OK;
}
