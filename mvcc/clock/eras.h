/*
 * What is known of the clock that gave the revisions their times.
 *
 * A revision's time is what the wall clock showed, right or wrong. An era is a stretch of history
 * in which that clock was not set, so times rise within an era and may jump either way between two.
 * A new era starts at each boot and whenever the clock is set. Uptime cannot be set, so within a
 * boot it tells how far the clock was moved, and how much time really passed.
 *
 * An era is stored together with its first revision. Nothing here takes a lock.
 */
#pragma once

#include "store/store.h"

#define NEVER INT64_MAX /* later than any time or revision */

#define ERA_PREFIX BYTES("era")
#define CLOCK_TOLERANCE_MS 50 /* a smaller step starts no era, and times do not fall by it */
/* Eleven months. A longer jump is taken for a mistyped year, which can measure less than one. */
#define CLOCK_PAUSE_MAX_MS (INT64_C(31536000000) / 12 * 11)
#define CLOCK_EARLIEST_MS INT64_C(1577836800000) /* 2020: a clock that shows less was never set */

/* The order is part of the format. */
struct era {
	int64_t number;
	int64_t base; /* the revision that was current at its start; its own come after that */
	int64_t since_ms;
	int64_t until_ms;
	int64_t boot;	   /* 0 if the times were not measured against uptime, and may hide steps */
	int64_t offset_ms; /* the wall clock minus the uptime */
};

/* Private to eras.c. */
struct eras {
	struct buffer list; /* of struct era, oldest first; never empty once it has been opened */
	size_t saved;	    /* how many are in the store */
	int64_t boot;	    /* the present one */
};

static inline struct era *eras_of(const struct buffer *list, size_t *count)
{
	*count = list->size / sizeof(struct era);
	return (struct era *)(void *)list->data;
}

/* Whether uptime tells how long it was from one to the other. */
static inline bool eras_share_boot(const struct era *a, const struct era *b)
{
	return a->boot != 0 && a->boot == b->boot;
}

void eras_free(struct eras *eras);

/* For opening: takes each row under ERA_PREFIX, in order. ERR_CORRUPT if it is damaged. */
enum error eras_load_row(struct eras *eras, struct bytes key, struct bytes stored);
/* Ends opening, by reading the present clock. The numbers are those of the store's head. */
enum error eras_open(struct eras *eras, int64_t revision, int64_t time_ms, int64_t known_since_ms);

/* Returns `time_ms`, but hides a small backward step of the clock by repeating the latest time. */
int64_t eras_smooth(const struct eras *eras, int64_t time_ms);
/*
 * Records the time of the revision that follows `base`, which extends the last era or starts a new
 * one. `after_timed` says whether any earlier revision has a time.
 */
enum error eras_record(struct eras *eras, int64_t base, int64_t time_ms, bool after_timed);
/* Forgets the eras that began after `revision`, since the revisions after it were undone. */
void eras_undo(struct eras *eras, int64_t revision);
/* Starts afresh at `revision`, in a history that has no times so far. */
void eras_restart(struct eras *eras, int64_t revision);

/* Adds the eras that `revision` needs to a batch. Once that is written, pass on the result. */
size_t eras_put(const struct eras *eras, struct store_batch *batch, int64_t revision);
void eras_mark_saved(struct eras *eras, size_t count);
/* Adds the deletion of compacted eras to a batch. Once that is written, pass on the result. */
size_t eras_delete_compacted(const struct eras *eras, struct store_batch *batch, int64_t compacted);
void eras_forget_oldest(struct eras *eras, size_t count);

/* Copies the eras up to the current `revision`, with the last one extended to the present. */
enum error eras_copy(const struct eras *eras, int64_t revision, struct buffer *copy);
/* Whether an era starts between two revisions, so that the clock may have been set back. */
bool eras_differ(const struct eras *eras, int64_t earlier, int64_t later);
