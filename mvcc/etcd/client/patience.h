/*
 * How long to wait for a member. A large message takes long on a narrow link, so bytes that move
 * are a sign of life, and each sign puts the deadline off. Times are on the steady clock.
 */
#pragma once

#include <stdatomic.h>

#include "store/base/clock.h"
#include "store/base/numbers.h"

/* Zero it first. It can be used for many waits. */
struct patience {
	int64_t deadline;
	int64_t silence_ms;	  /* how long to wait after a sign of life */
	bool has_seen_life;	  /* during this wait */
	_Atomic int64_t alive_at; /* the latest sign; any thread may read it */
	int64_t transfer_ms;	  /* from the first sign to the last, summed over all waits */
};

static inline void patience_begin(struct patience *patience, int64_t deadline, int64_t silence_ms)
{
	patience->deadline = deadline;
	patience->silence_ms = silence_ms;
	patience->has_seen_life = false;
}

static inline void patience_renew(struct patience *patience)
{
	const int64_t now = clock_steady_ms();
	const int64_t before = atomic_exchange(&patience->alive_at, now);
	if (patience->has_seen_life)
		patience->transfer_ms += now - before;
	patience->has_seen_life = true;
	patience->deadline = later_of(patience->deadline, now + patience->silence_ms);
}
