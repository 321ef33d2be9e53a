/*
 * The kept changes in a scope, newest first and in bounded memory. The first few cost the lesser
 * of the keys in the scope and the history that has passed since. Needs no lock.
 */
#pragma once

#include "fs/history/scope.h"

/* Set the first four, and zero the rest. */
struct recent {
	struct mvcc *mvcc;
	const struct scope *scope;
	int64_t after;	       /* changes at and before this revision are left out */
	struct revision below; /* as are those from here on; it falls as changes are visited */
	bool ended;
	uint64_t scanned;    /* rows of the history, since the index was last asked */
	uint64_t reconsider; /* when `scanned` reaches this, the index may be the cheaper way */
};

/* Visits up to `wanted` more, which is not 0; perhaps none, though it has not ended. */
enum error recent_step(struct recent *recent, uint64_t wanted, record_visitor *visit,
		       void *context);
