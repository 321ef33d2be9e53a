/* How a long job tells its caller how far it is. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct progress {
	void (*report)(void *context, uint64_t done, uint64_t total);
	void *context;
};

/* `progress` may be NULL. */
static inline void progress_report(const struct progress *progress, uint64_t done, uint64_t total)
{
	if (progress != NULL)
		progress->report(progress->context, done, total);
}
