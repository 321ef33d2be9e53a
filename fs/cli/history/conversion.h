/* The option --textconv of diff, log and history. */
#pragma once

#include "fs/cli/common/options.h"
#include "fs/text/textconv.h"

/* Zero it first. */
struct converter {
	struct textconv textconv;
	uint64_t failures; /* each has been reported, and the command went on */
};

struct cli_option converter_option(struct converter *converter);

/*
 * Replaces a value that is not text. If the command fails, it says so, and `*converted` is
 * false.
 */
enum error converter_apply(struct converter *converter, struct bytes key, int64_t revision,
			   struct buffer *value, bool *converted);

/* The exit status of a command that would otherwise end with `status`. */
static inline int converter_status(const struct converter *converter, int status)
{
	return status == EXIT_DONE && converter->failures > 0 ? EXIT_FAILED : status;
}
