/*
 * Iterates over the kept changes in a scope, newest first and in bounded memory. Finding the first
 * few costs a scan of the scope's keys or of the history since those changes, whichever is shorter.
 * Needs no lock.
 */
#pragma once

#include "fs/history/scope.h"

/* Set the first four, and zero the rest. */
struct recent {
	struct mvcc *mvcc;
	const struct scope *scope;
	int64_t after;	       /* changes at and before this revision are left out */
	struct revision below; /* so are those from here on; it moves down as changes are visited */
	bool ended;
	uint64_t scanned;    /* rows of the history, since the index was last asked */
	uint64_t reconsider; /* when `scanned` reaches this, the index may be the cheaper way */
};

/*
 * Visits up to `wanted` more changes, which must not be 0. It may visit none before `ended` is set.
 */
enum error recent_step(struct recent *recent, uint64_t wanted, record_visitor *visit,
		       void *context);
