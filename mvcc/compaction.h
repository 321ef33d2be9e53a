/* What the rest of the keyspace asks of compaction.c, which deletes the rows that nothing needs. */
#pragma once

#include <pthread.h>

#include "store/record.h"

struct mvcc;

/* Private to compaction.c. */
struct compaction {
	bool sweep_wanted; /* under the keyspace's lock */

	pthread_mutex_t lock; /* held while rows are deleted; guards the rest */
	int64_t target;	      /* of the pass under way; 0 if there is none */
	struct revision next; /* where that pass goes on */
	bool sweeping;
	struct buffer sweep_next; /* the key at which the sweep goes on */
	uint64_t activity;	  /* of other threads, as of the last step */
};

void compaction_init(struct compaction *compaction);
void compaction_free(struct compaction *compaction);

/* Blocks until the new compact revision is on disk and readers see it. Deletes no row yet. */
enum error compaction_schedule(struct mvcc *mvcc, int64_t revision);
/* Deletes one short batch of rows. Returns ERR_BUSY at once if compaction is paused or running. */
enum error compaction_step(struct mvcc *mvcc, bool *more);

/*
 * Asks for a search of all keys for rows that only a removed pin kept. Needs the keyspace's lock.
 */
void compaction_request_sweep(struct mvcc *mvcc);

/*
 * No row is deleted between these two calls. Call them without the keyspace's lock. Pausing waits
 * for the step under way, and fails only if the thread's `cancel` does.
 */
enum error compaction_pause(struct mvcc *mvcc);
void compaction_resume(struct mvcc *mvcc);
