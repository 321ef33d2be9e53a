/*
 * etcd's data model over a store: a flat, ordered keyspace in which every change is a revision.
 * Any thread may call. A call that waits for the disk or the network says "Blocks"; the others
 * hold the keyspace's lock briefly. That lock comes after the file system's and before the store's.
 */
#pragma once

#include "mvcc/clock/period.h"
#include "mvcc/index/index.h"
#include "mvcc/key_range.h"
#include "store/record.h"
#include "store/store.h"

struct mvcc_config {
	struct store_config store;
	bool read_only; /* refuse changes, expire no lease, compact nothing */
	/* Automatic compaction keeps whichever of the two is more. With both 0 there is none. */
	int64_t keep_ms;
	int64_t keep_revisions;
	/* Every compaction keeps the last revision of this many periods of each length. */
	int64_t keep_periods[PERIOD_COUNT];
	struct index_limits index;
};

struct mvcc;

/* Blocks: replays the latest records. An unfinished compaction goes on in the background. */
enum error mvcc_open(const struct mvcc_config *config, struct mvcc **mvcc);

/* Blocks. Every view must be closed. Frees `mvcc` even when it reports a failure. */
enum error mvcc_close(struct mvcc *mvcc);

struct store *mvcc_store(struct mvcc *mvcc);

/* These three take no lock. */
int64_t mvcc_revision(const struct mvcc *mvcc);
int64_t mvcc_compact_revision(const struct mvcc *mvcc); /* 0 if never */
int64_t mvcc_durable_revision(const struct mvcc *mvcc); /* known to be on disk; may lag */

/* Rises when a purge or an exclusion changes what a readable revision shows. It takes no lock. */
uint64_t mvcc_past_changes(const struct mvcc *mvcc);

/* Blocks until `revision` is on disk, as it must be before its number is shown to anyone. */
enum error mvcc_wait_durable(struct mvcc *mvcc, int64_t revision);

/* Blocks until every write so far is on disk, with or without a revision. Notices lost files. */
enum error mvcc_sync(struct mvcc *mvcc);

/* OK if the tree at `revision` is readable, pins counted; else ERR_COMPACTED or ERR_FUTURE. */
enum error mvcc_check_revision(struct mvcc *mvcc, int64_t revision);

/*
 * Blocks until what was superseded at or before `revision` is dropped, and that is on disk.
 * ERR_FUTURE, or ERR_COMPACTED if it is not above the compact revision.
 */
enum error mvcc_compact(struct mvcc *mvcc, int64_t revision);

/* Blocks. As a compaction to the compact revision: it drops the points that are not to be kept. */
enum error mvcc_thin(struct mvcc *mvcc);

/*
 * etcd's HashKV at `revision`, and the compact revision that it was taken under. Blocks until it is
 * done, or until the thread's `cancel` fails.
 */
enum error mvcc_hash(struct mvcc *mvcc, int64_t revision, uint32_t *hash, int64_t *compacted);

/*
 * Sets the one function that is called after each new revision, each compaction, each purge or
 * change of the exclusions, and each removal of a tag or of a pin on a compacted revision. It runs
 * on the thread that made the change, with no lock of the keyspace held, and must not block. NULL
 * removes it, and waits for a call in progress.
 */
void mvcc_observe(struct mvcc *mvcc, void (*changed)(void *context), void *context);

struct mvcc_status {
	int64_t revision;
	int64_t compact_revision;
	uint64_t keys;
	uint64_t versions;
	uint64_t leases;
	/* Since it was opened: */
	uint64_t puts;
	uint64_t deletes;
	uint64_t ranges;
	uint64_t transactions;
	uint64_t keys_compacted;
};

void mvcc_status(struct mvcc *mvcc, struct mvcc_status *status);
