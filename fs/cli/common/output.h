/* How a command prints: its results on stdout, and its messages on stderr. */
#pragma once

#include <stdio.h>

#include "fs/cli/common/command.h"
#include "store/base/buffer.h"

/* Prints "revfs: ..." on stderr as one line, with whatever a terminal would obey escaped. */
void cli_say(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* EXIT_DONE for OK. Otherwise says the thread's sentence and yields EXIT_FAILED. */
int cli_finish(enum error error);

/* Says what is wrong and where the help is, and yields EXIT_USAGE. */
int cli_usage(const struct arguments *arguments, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/*
 * Writes to stdout. A reader that has gone ends the program quietly, by SIGPIPE. main flushes
 * stdout and reports any other failure, also of a plain printf, so only long loops need to check.
 */
enum error cli_write(struct bytes bytes);
