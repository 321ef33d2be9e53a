/*
 * What the rest of the keyspace asks of compaction.c, which moves the compact revision, and of
 * compaction_steps.c, which finds the keys that have rows to delete.
 */
#pragma once

#include <pthread.h>

#include "mvcc/index/ordered_map.h"
#include "store/record.h"

struct mvcc;

/* A pass reads the rows up to a revision in order, and prunes their keys. */
struct compaction_pass {
	int64_t target; /* 0 unless it is under way */
	struct revision next;
};

/* Private to those two files. */
struct compaction {
	/* Under the keyspace's lock: */
	bool sweep_wanted;
	bool sweeping;
	bool exclusion_due;
	int64_t excluded_until; /* the passes for exclusion have been given the rows up to here */

	pthread_mutex_t lock; /* held while rows are deleted; guards the rest */
	struct compaction_pass compacting;
	struct compaction_pass excluding;
	struct buffer sweep_next; /* the key at which the sweep goes on */
	/* Excluded keys that still have past versions, each with the view that held one, or 0. */
	struct ordered_map waiting;
	bool has_ready_key;
	int64_t sweep_after_view; /* held a key that `waiting` had no room for; or 0 */
	uint64_t activity;	  /* of other threads, as of the last step */
	bool busy;		  /* they were active during that step */
};

void compaction_init(struct compaction *compaction);
void compaction_free(struct compaction *compaction);

/*
 * Blocks until the new compact revision and its points are on disk, and readers see them. Deletes
 * no row yet.
 */
enum error compaction_schedule(struct mvcc *mvcc, int64_t revision);
/* Chooses the points again, and leaves the compact revision as it is. */
enum error compaction_thin(struct mvcc *mvcc);

/* Deletes one short batch of rows. Returns ERR_BUSY at once if compaction is paused or running. */
enum error compaction_step(struct mvcc *mvcc, bool *more);
/* The same, but it waits for its turn. */
enum error compaction_step_in_turn(struct mvcc *mvcc, bool *more);

/* These three need the keyspace's lock. */

/* Asks for a search of all keys for rows that only a removed pin kept. */
void compaction_request_sweep(struct mvcc *mvcc);
/* Asks for the past versions to be dropped of the excluded keys that have changed. */
void compaction_request_exclusion(struct mvcc *mvcc);
/* The same for all keys, after opening or a change of the patterns. */
void compaction_restart_exclusion(struct mvcc *mvcc);

/*
 * No row is deleted between these two calls. Call them without the keyspace's lock. Pausing waits
 * for the step under way, and fails only if the thread's `cancel` does.
 */
enum error compaction_pause(struct mvcc *mvcc);
/* The same, but it first finishes a sweep or an exclusion's pass that is wanted or under way. */
enum error compaction_pause_when_settled(struct mvcc *mvcc);
void compaction_resume(struct mvcc *mvcc);
