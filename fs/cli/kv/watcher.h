/* revfs kv watch: printing events, and running a command for each. */
#pragma once

#include "fs/cli/kv/printer.h"

/*
 * Prints events, and runs the line's command for each, until something fails. It uses the printer's
 * session. Prints the error and returns the exit status.
 */
int kv_watch_run(struct printer *printer, const struct kv_line *line, const struct buffer *request);

/* Starts a watch for each line of standard input, until that ends. Returns the exit status. */
int kv_watch_interactively(struct printer *printer);
