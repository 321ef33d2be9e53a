/*
 * The ways in which the cluster's keys enter the replica. One thread calls at a time. A failure
 * may leave rows for replica_abandon.
 */
#pragma once

#include "mvcc/etcd/replica/origin.h"
#include "mvcc/etcd/schema/side_key.h"
#include "mvcc/view.h"

/* A revision that is about to be appended. */
struct arrival {
	int64_t revision;
	struct bytes receipt;
	const struct record *records;
	size_t count;
};

struct ingest {
	struct origin *origin;
	struct rpc_client *client;
	struct view *live;
	bool sides_denied; /* the role may not read side keys, so files have default attributes */
	bool receipts_denied;
	int spool_directory;	       /* or -1 */
	_Atomic uint64_t skipped_keys; /* puts of keys that are too long for a store */
	bool first_fill; /* nobody knows when the revisions that arrive now were made */
	/*
	 * Who made a revision, by its receipt if that is not empty, or else by its rows. The caller
	 * releases the action.
	 */
	enum error (*author_of)(struct ingest *ingest, const struct arrival *arrival,
				struct author *author);
};

static inline bool ingest_takes_key(struct bytes key)
{
	return !key_is_hidden(key) && key.size <= KEY_SIZE_MAX;
}

/* The same for a record that has arrived. It counts one that is left out for its length. */
static inline bool ingest_admit(struct ingest *ingest, const struct record *record)
{
	if (record->key.size > KEY_SIZE_MAX && !key_is_hidden(record->key) && !record->tombstone)
		atomic_fetch_add(&ingest->skipped_keys, 1);
	return ingest_takes_key(record->key);
}

/* Blocks. Applies a watch's events, revision by revision, and skips those that the replica has. */
enum error ingest_events(struct ingest *ingest, Etcd__Event *const *events, size_t count);

/* Applies a successful transaction as the next revision. ERR_UNSUPPORTED unless it only puts. */
enum error ingest_own_txn(struct ingest *ingest, const Etcd__TxnRequest *request);

/*
 * Blocks. Brings the replica to `revision` by reading every key. The skipped revisions become a
 * gap, unless the watch was `known_quiet` through them and the keys bear that out.
 */
enum error ingest_snapshot(struct ingest *ingest, int64_t revision, bool known_quiet);
