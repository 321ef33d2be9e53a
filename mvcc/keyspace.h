/*
 * What the files of this directory share, and nothing outside it includes.
 *
 * 1. Whenever the lock is free, the index has an entry for each row in the store and no other.
 * 2. Rows above the current revision are staged: no reader sees them, and opening drops them.
 * 3. The head goes into the store with every batch that changes what it says.
 *
 * Lock order: `pruning`, `lock`, the store's. `observer.lock` is taken with neither of the last
 * two.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "mvcc/eras.h"
#include "mvcc/index/key_index.h"
#include "mvcc/index/ordered_map.h"
#include "mvcc/replica.h"

#define HEAD_KEY BYTES("head")
#define GAP_PREFIX BYTES("gap")
#define NEVER INT64_MAX

/* The counts let opening notice rows that have gone missing. The order is part of the format. */
struct head {
	int64_t revision;
	int64_t time_ms;	/* of the last revision that has a time; 0 if none has */
	int64_t known_since_ms; /* when the revisions that have no time were all there */
	int64_t scheduled;	/* the compaction that was asked for */
	int64_t finished;	/* and the one that was carried out */
	int64_t rows;		/* not counting staged ones */
	int64_t tags;
	int64_t leases;
	int64_t gaps;
};

#define HEAD_NUMBERS (sizeof(struct head) / sizeof(int64_t))

/* Revisions that a replica missed. Events are missing from `first` to `resumed`, both included. */
struct gap {
	int64_t first;
	int64_t resumed; /* readable again */
};

struct lease {
	int64_t seconds;
	int64_t deadline_ms; /* on the steady clock */
};

struct mvcc {
	struct store *store;
	bool read_only;
	int64_t keep_ms;
	int64_t keep_revisions;
	struct upstream *upstream;

	/* For readers that take no lock. */
	_Atomic int64_t revision;
	_Atomic int64_t compacted; /* `head.scheduled`, once that is on disk */
	_Atomic int64_t durable;
	_Atomic uint64_t waits; /* how often a thread found the lock taken */

	pthread_mutex_t lock; /* guards all from here to `pruning` */
	struct head head;
	uint64_t ticket;		/* of the latest write */
	struct ordered_map keys;	/* key: struct key_index */
	struct ordered_map pins;	/* revision: how many hold it */
	struct ordered_map tags;	/* name: revision */
	struct ordered_map leases;	/* ID: struct lease */
	struct ordered_map attachments; /* ID and the address of a struct key_index: nothing */
	struct ordered_map gaps;	/* the revision resumed at: struct gap */
	struct mvcc_status counts;	/* `keys`, and the counters */
	uint64_t walk_steps;		/* nodes and keys that walks have looked at */
	struct buffer staged;		/* see stage.c */
	struct revision last_staged;
	int64_t staged_time_ms; /* of the last staged row */
	struct eras eras;
	struct store_batch batch; /* empty whenever the lock is free */
	struct buffer scratch;
	bool sweep_wanted; /* a pin below the compact revision has gone */
	struct {
		pthread_t thread;
		pthread_cond_t wake;
		bool running;
		bool stopping;
		bool called;
		bool awaits_revision;
		int64_t next_expiry_ms; /* no lease ends sooner */
	} upkeep;

	pthread_mutex_t pruning; /* held to drop rows, or to keep that from happening */
	struct {
		int64_t target; /* of the pass under way; 0 if none is */
		struct revision next;
		bool sweeping;
		struct buffer sweep_next;
		uint64_t activity;
	} pass;

	struct {
		pthread_mutex_t lock;
		void (*changed)(void *context);
		void *context;
	} observer;
};

void keyspace_lock(struct mvcc *mvcc);
void keyspace_unlock(struct mvcc *mvcc);

/* Calls the observer. The lock is not held. */
void keyspace_announce(struct mvcc *mvcc);

/* ERR_READ_ONLY if it is. */
enum error keyspace_check_writable(const struct mvcc *mvcc);

/* ERR_INVALID or ERR_NAME_TOO_LONG for what cannot be a key. */
enum error key_check(struct bytes key);
void keys_sort(struct bytes *keys, size_t count);

/* The rest need the lock. */

/* Writes and empties `batch`, with `head`, which becomes the keyspace's if that works. */
enum error keyspace_write(struct mvcc *mvcc, const struct head *head);

/* As mvcc_check_revision. */
enum error keyspace_check_revision(const struct mvcc *mvcc, int64_t revision);
enum error keyspace_fail_compacted(const struct mvcc *mvcc, int64_t revision);
enum error keyspace_fail_future(const struct mvcc *mvcc, int64_t revision);

/* The first gap that resumes at or after `revision`, or NULL. */
const struct gap *gap_from(const struct mvcc *mvcc, int64_t revision);

/* Add the row of a gap, or its removal, to `batch`. */
void gap_put(struct mvcc *mvcc, const struct gap *gap);
void gap_delete(struct mvcc *mvcc, const struct gap *gap);

/* Reads and verifies a row that the index has. Damage raises the alarm. */
enum error keyspace_read(struct mvcc *mvcc, const struct key_version *version, struct row *row);

/* Adds the deletion of a row that the index has, and the release of its blob, to `batch`. */
enum error keyspace_delete_row(struct mvcc *mvcc, const struct key_version *version);
