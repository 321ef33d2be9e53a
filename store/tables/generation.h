/* What the files of the tables share about generations. The caller holds the tables' lock. */
#pragma once

#include "store/tables/tables.h"

#define COMMIT_AFTER_CHANGES 10000

/* Makes `number` the active generation. Its place must be free. */
static inline void generation_begin(struct tables *tables, uint64_t number)
{
	struct generation *generation = &tables->generations[number % LOG_SEGMENTS];
	*generation = (struct generation){.number = number,
					  .image = generation->image,
					  .frame = LOG_SECTOR,
					  .used = LOG_SECTOR + LOG_FRAME_HEADER};
	tables->active = generation;
}

/* Whether the active generation should go to the engine without waiting for its 100 ms. */
static inline bool generation_is_full(const struct tables *tables)
{
	const struct generation *active = tables->active;
	return active->overlay.count >= COMMIT_AFTER_CHANGES ||
	       active->used > tables->log.segment_size / 2 || active->oversize != NULL;
}

/*
 * write.c. Flushes the active generation, and freezes it if that is wanted. If that cannot be done
 * now, it waits for some progress instead. Either way it lets go of the lock meanwhile.
 */
void generation_flush_or_wait(struct tables *tables);

/* The bodies of the two threads, in write.c and commit.c. */
void *generation_run_flusher(void *context);
void *generation_run_committer(void *context);
