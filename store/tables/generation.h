/* What the files of the tables share about generations. The caller holds the tables' lock. */
#pragma once

#include "store/tables/tables.h"

#define COMMIT_AFTER_CHANGES 10000

/* Reads go from the newest generation to the oldest, after which comes NULL. */
static inline struct generation *generation_newest(const struct tables *tables)
{
	return tables->queued != NULL ? tables->queued : tables->active;
}

static inline struct generation *generation_before(const struct tables *tables,
						   const struct generation *generation)
{
	if (generation == tables->frozen)
		return NULL;
	if (generation == tables->active)
		return tables->frozen;
	return generation->queued_before != NULL ? generation->queued_before : tables->active;
}

/*
 * write.c. Makes generation `number` the active one, with the changes of the oldest queued
 * generation if there is one. Its segment must be free.
 */
void generation_begin(struct tables *tables, uint64_t number);

/* Adds changes that the overlay has space for, and counts them as pending. */
void generation_add(struct tables *tables, struct generation *generation, struct bytes encoded);

/* NULL without memory. */
uint8_t *generation_map_image(const struct tables *tables);

/* Frees what it holds, the image too. */
void generation_clear(const struct tables *tables, struct generation *generation);

/* Whether the active generation should go to the engine without waiting for its 100 ms. */
static inline bool generation_is_full(const struct tables *tables)
{
	const struct generation *active = tables->active;
	return active->overlay.count >= COMMIT_AFTER_CHANGES ||
	       active->used > tables->log.segment_size / 2 || active->oversize != NULL ||
	       tables->queued != NULL;
}

/*
 * flush.c. Flushes the active generation, and freezes it if that is wanted. If that cannot be done
 * now, it waits for some progress instead. Either way it releases the lock meanwhile. It fails
 * only if chunks find no space; any other failure raises ALARM_IO.
 */
enum error generation_flush_or_wait(struct tables *tables);

/* The bodies of the two threads, in flush.c and committer.c. */
void *generation_run_flusher(void *context);
void *generation_run_committer(void *context);
