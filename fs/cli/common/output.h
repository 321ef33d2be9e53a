/* How a command prints: its results on stdout, and its messages on stderr. */
#pragma once

#include <stdio.h>

#include "fs/cli/common/command.h"
#include "store/base/buffer.h"

/* Prints "revfs: ..." on stderr as one line, with control characters escaped. */
void cli_say(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Says each line of the notices that a daemon sent, unless it has said that line before. */
void cli_say_notices(struct bytes lines);

/* Returns EXIT_DONE for OK. Otherwise prints the error message and returns EXIT_FAILED. */
int cli_finish(enum error error);

/* Prints a usage error with a pointer to the command's --help, and returns EXIT_USAGE. */
int cli_usage(const struct arguments *arguments, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/*
 * Writes to stdout. If the reader has closed the pipe, SIGPIPE ends the program quietly. main
 * flushes stdout at the end and reports any other failure, even that of a plain printf, so only
 * long loops need to check the result.
 */
enum error cli_write(struct bytes bytes);
