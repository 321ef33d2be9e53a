/* Assembling whole lines from writes that may end in the middle of one. */
#pragma once

#include "store/base/buffer.h"

/* Zero it first. */
struct lines {
	struct buffer unfinished;
	bool after_return; /* the last line ended with CR, so an LF may still belong to it */
};

typedef enum error line_handler(void *context, struct bytes line);

/*
 * Calls `handle` for each line that `data` completes, without its LF, CRLF or CR, and keeps the
 * rest for the next call. After a failure, the remaining data is dropped. ERR_TOO_LONG for a line
 * longer than CTL_LINE_MAX.
 */
enum error lines_take(struct lines *lines, struct bytes data, line_handler *handle, void *context);

/* Calls `handle` for the unfinished last line, if there is one. */
enum error lines_finish(struct lines *lines, line_handler *handle, void *context);
