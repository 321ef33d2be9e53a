/*
 * The inside of `struct mvcc`, for the files of this directory. They all share its core: the lock,
 * the head, the index of keys and the batch. Each other part is read and changed only by the .c
 * file that is named beside it.
 *
 * 1. Whenever the lock is free, the index has an entry for each row in the store and no other.
 * 2. Rows above the current revision are staged: no reader sees them, and opening deletes them.
 * 3. The head goes into the store with every batch that changes what it says.
 *
 * Lock order: the compaction's lock, `lock`, and then the store's locks. The observer's lock is
 * taken while neither `lock` nor any of the store's is held.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "mvcc/background.h"
#include "mvcc/clock/eras.h"
#include "mvcc/compaction.h"
#include "mvcc/exclusion_state.h"
#include "mvcc/gaps.h"
#include "mvcc/head.h"
#include "mvcc/index/index.h"
#include "mvcc/lease_keys.h"
#include "mvcc/lease_table.h"
#include "mvcc/observer.h"
#include "mvcc/pin.h"
#include "mvcc/points.h"
#include "mvcc/replica.h"
#include "mvcc/stage.h"
#include "mvcc/tag_table.h"

struct mvcc {
	struct store *store;
	bool read_only;
	struct upstream *upstream;

	/* These are read without the lock. */
	_Atomic int64_t revision;
	_Atomic int64_t compacted; /* `head.scheduled`, once that is on disk */
	_Atomic int64_t durable;
	_Atomic uint64_t lock_waits;   /* how often a thread found the lock taken */
	_Atomic int64_t dropped_until; /* the latest readable revision that has lost a row */
	_Atomic uint64_t past_changes;

	pthread_mutex_t lock; /* guards the rest, except where a part's header says otherwise */
	struct head head;
	uint64_t ticket; /* of the latest write to the store */
	struct index *index;
	struct store_batch batch;  /* the next write; empty whenever the lock is free */
	struct mvcc_status counts; /* the number of keys, and the counters since opening */
	uint64_t walk_steps;	   /* how many nodes and keys walks have looked at */

	struct stage stage;		/* stage.c */
	struct pins pins;		/* pin.c */
	struct tag_table tags;		/* tag.c */
	struct lease_table leases;	/* lease.c */
	struct attachments attachments; /* attachments.c */
	struct gaps gaps;		/* gaps.c */
	struct eras eras;		/* clock/eras.c */
	struct points points;		/* points.c */
	struct exclusions exclusions;	/* exclusion.c */
	struct compaction compaction;	/* compaction.c */
	struct background background;	/* background.c */
	struct observer observer;	/* observer.c */
};

void keyspace_lock(struct mvcc *mvcc);
void keyspace_unlock(struct mvcc *mvcc);

/* ERR_READ_ONLY if the keyspace is read-only. */
enum error keyspace_check_writable(const struct mvcc *mvcc);
/* These set the error message for a revision that cannot be read, and return the code. */
enum error keyspace_fail_compacted(const struct mvcc *mvcc, int64_t revision);
enum error keyspace_fail_future(const struct mvcc *mvcc, int64_t revision);

/* The rest need the lock. */

/* Writes `batch` together with `head`, and empties it. On success `head` becomes the keyspace's. */
enum error keyspace_write(struct mvcc *mvcc, const struct head *head);
/* Empties `batch` without writing it, and takes back what it would have changed in the index. */
void keyspace_drop_batch(struct mvcc *mvcc);
/* As mvcc_check_revision. */
enum error keyspace_check_revision(const struct mvcc *mvcc, int64_t revision);

/* Reads and verifies a row that the index has. Damage raises the alarm. */
enum error keyspace_read(struct mvcc *mvcc, const struct key_version *version, struct row *row);
/*
 * Adds the deletion of a row that the index has, and the release of its blob, to `batch`. The row
 * leaves the index when that is written.
 */
enum error keyspace_delete_row(struct mvcc *mvcc, struct bytes key,
			       const struct key_version *version);
/* The same for a sound put, but a marker takes its place. */
enum error keyspace_blank_row(struct mvcc *mvcc, struct bytes key, struct revision at);
