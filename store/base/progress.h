/* How a long job tells its caller how far it is, and learns that it is no longer wanted. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "store/base/error.h"

struct progress {
	void (*report)(void *context, uint64_t done, uint64_t total);
	void *context;
	bool (*is_cancelled)(void *context); /* may be NULL; asked often, so it must be cheap */
};

/* `progress` may be NULL. */
static inline void progress_report(const struct progress *progress, uint64_t done, uint64_t total)
{
	if (progress != NULL)
		progress->report(progress->context, done, total);
}

static inline bool progress_is_cancelled(const struct progress *progress)
{
	return progress != NULL && progress->is_cancelled != NULL &&
	       progress->is_cancelled(progress->context);
}

/* ERR_INTERRUPTED once the job is cancelled. */
static inline enum error progress_check(const struct progress *progress)
{
	return progress_is_cancelled(progress) ? fail(ERR_INTERRUPTED, "cancelled") : OK;
}
