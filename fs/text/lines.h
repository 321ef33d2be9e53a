/* Whole lines, out of writes that may end anywhere. */
#pragma once

#include "store/base/buffer.h"

/* Zero it first. */
struct lines {
	struct buffer unfinished;
	bool after_return; /* the last line ended with CR, so an LF may still belong to it */
};

typedef enum error line_handler(void *context, struct bytes line);

/*
 * Hands over each line that `data` completes, without its LF, CRLF or CR, and keeps the rest. A
 * failure drops all that follows it. ERR_TOO_LONG for a line over CTL_LINE_MAX.
 */
enum error lines_take(struct lines *lines, struct bytes data, line_handler *handle, void *context);

/* Hands over the unfinished line, if there is one. */
enum error lines_finish(struct lines *lines, line_handler *handle, void *context);
