/*
 * What is known of the clock that stamped the revisions.
 *
 * A revision's time is what the wall clock showed, right or wrong. An era is a stretch of history
 * in which that clock ran evenly, so times rise within an era and may do anything between two. A
 * new one starts at each boot and whenever the clock is set. Uptime cannot be set, so within a boot
 * it tells how far the clock was moved, and how much time really passed.
 *
 * An era joins the store with its first revision. Each call needs the keyspace's lock.
 */
#pragma once

#include "store/base/buffer.h"

#define ERA_PREFIX BYTES("era")
#define CLOCK_TOLERANCE_MS 50 /* a smaller step starts no era, and times do not fall by it */
#define CLOCK_YEAR_MS INT64_C(31536000000)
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

struct mvcc;

/* For opening: takes each row under ERA_PREFIX in order, and then notes the present clock. */
enum error eras_load_row(struct mvcc *mvcc, struct bytes key, struct bytes stored);
enum error eras_open(struct mvcc *mvcc);

/* `time_ms`, or the latest time so far if that is only a little later. */
int64_t eras_smooth(const struct mvcc *mvcc, int64_t time_ms);

/* Notes the time of the revision that follows `base`. */
enum error eras_note(struct mvcc *mvcc, int64_t base, int64_t time_ms);

/* Forgets those that began after `revision`, since what followed it was taken back. */
void eras_undo(struct mvcc *mvcc, int64_t revision);

/* Adds to the batch those that `revision` needs. Returns `saved` as it is once that is written. */
size_t eras_put(struct mvcc *mvcc, int64_t revision);

/* Starts afresh at the current revision, in a history that has no times so far. */
void eras_restart(struct mvcc *mvcc);

/* Drops those that compaction has left nothing of. */
enum error eras_forget(struct mvcc *mvcc);

/* Copies those of the published revisions, up to and including the present moment. */
enum error eras_copy(const struct mvcc *mvcc, struct buffer *copy);

/* Whether the clock may have been set back between two revisions. */
bool eras_differ(const struct mvcc *mvcc, int64_t earlier, int64_t later);
