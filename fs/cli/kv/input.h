/* Lines of standard input, in bounded memory. */
#pragma once

#include "store/base/buffer.h"

/*
 * Replaces `line` with the next line and its LF, if it has one; it is empty at the end of the
 * input. ERR_TOO_LONG, with no error message, as soon as the line is known to have over `most`
 * bytes.
 */
enum error kv_input_line(size_t most, struct buffer *line);

/* Trims a line. ERR_INVALID for UTF-16. */
enum error kv_input_trim(struct bytes *line);
