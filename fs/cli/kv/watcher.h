/* revfs kv watch, once its request is made. */
#pragma once

#include "fs/cli/kv/printer.h"

/*
 * Prints events, and runs the line's command for each, until something fails. It calls on the
 * printer's session. Yields the exit status, having said why.
 */
int kv_watch_run(struct printer *printer, const struct kv_line *line, const struct buffer *request);

/* Starts a watch for each line of standard input, until that ends. Yields the exit status. */
int kv_watch_interactively(struct printer *printer);
