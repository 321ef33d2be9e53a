/* Showing a value that is not text as a user's command prints it, as git's textconv does. */
#pragma once

#include "store/base/buffer.h"

#define TEXTCONV_TIMEOUT_MS 10000
#define TEXTCONV_SAMPLE_SIZE 8000		/* as in git, the start of a value decides */
#define TEXTCONV_INPUT_MAX ((uint64_t)16 << 20) /* a larger value is shown as it is */

struct textconv {
	const char *command;   /* for sh -c; NULL if nothing is to be converted */
	const char *directory; /* where it runs, if that still exists; or NULL */
};

/* ERR_INVALID if it is blank. */
enum error textconv_check_command(const char *command);

/*
 * Whether a value that starts so is to be converted. Text is UTF-8 with no control characters but
 * tabs and line ends. Looking only for a NUL would miss most protobuf messages.
 */
bool textconv_applies(struct bytes start);

/*
 * Blocks, and heeds the thread's `cancel`. Replaces `text` with what the command prints for
 * `value`. ERR_IO, with the first line of its stderr, if it fails, overruns the time or prints
 * without end. Its whole process group is gone when this returns.
 */
enum error textconv_run(const struct textconv *textconv, struct bytes value, int64_t timeout_ms,
			struct buffer *text);
