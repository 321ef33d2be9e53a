/* Purging one version at a time. prune.c decides what that means for its neighbours. */
#include "mvcc/purge.h"

#include <inttypes.h>

#include "mvcc/keyspace.h"
#include "mvcc/prune.h"

static enum error find_fate(struct mvcc *mvcc, const struct record *record, enum version_fate *fate)
{
	struct index_entry row;
	const enum error error = index_find(mvcc->index, record->key, record->at, &row);
	*fate = FATE_GONE;
	if (error != OK || revision_compare(row.version.at, record->at) != 0 || row.version.dropped)
		return error == ERR_NOT_FOUND ? OK : error;
	*fate = row.until > mvcc->head.revision && !row.version.tombstone ? FATE_CURRENT
									  : FATE_DROPPED;
	return OK;
}

static enum error drop(struct mvcc *mvcc, const struct record *record, enum version_fate *fate)
{
	struct pruning pruning = {.compacted = mvcc->compacted, .purged = record->at.main};
	if (record->at.main <= mvcc->head.scheduled &&
	    points_find(mvcc, mvcc->head.scheduled) == NULL)
		TRY(points_write(mvcc, &mvcc->head, NULL));
	const enum error error = prune_key(mvcc, &pruning, record->key);
	if (pruning.latest != 0)
		exclusions_note_purge(mvcc);
	TRY(pruning_write(mvcc, &pruning, mvcc->head, error));
	if (pruning.damaged)
		return fail(ERR_CORRUPT,
			    "a record of revision %" PRId64 " is damaged; salvage the store first",
			    record->at.main);
	TRY(find_fate(mvcc, record, fate));
	*fate = *fate == FATE_GONE || record->tombstone ? FATE_DROPPED : FATE_HELD;
	return OK;
}

enum error purge_version(struct mvcc *mvcc, const struct record *record, bool dry_run,
			 enum version_fate *fate)
{
	TRY(dry_run ? OK : keyspace_check_writable(mvcc));
	TRY(compaction_pause(mvcc));
	keyspace_lock(mvcc);
	enum error error = find_fate(mvcc, record, fate);
	if (error == OK && *fate == FATE_DROPPED && !dry_run)
		error = drop(mvcc, record, fate);
	keyspace_unlock(mvcc);
	compaction_resume(mvcc);
	if (!dry_run)
		store_throttle(mvcc->store);
	return error;
}

void purge_end(struct mvcc *mvcc)
{
	mvcc->past_changes++;
	observer_notify(&mvcc->observer);
}

enum error purge_erase(struct mvcc *mvcc, const uint64_t *blobs, size_t count,
		       const struct progress *progress)
{
	TRY(keyspace_check_writable(mvcc));
	keyspace_lock(mvcc);
	const enum error error = index_flush(mvcc->index);
	keyspace_unlock(mvcc);
	TRY(error);
	return store_erase(mvcc->store, blobs, count, progress);
}
