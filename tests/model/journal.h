/* The last operations of a round, which are printed with its seed if it fails. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* From here on a SIGBUS, or two minutes with no operation, is a failure too. */
void journal_open(uint32_t seed, bool verbose);

/* Starts a line for an operation, and adds to the last line. */
__attribute__((format(printf, 1, 2))) void journal_add(const char *format, ...);
__attribute__((format(printf, 1, 2))) void journal_append(const char *format, ...);

/* Prints the journal and the reason, and ends the round's process. */
__attribute__((format(printf, 1, 2))) _Noreturn void fail(const char *format, ...);

/* For a call that sets errno, on the file `path`. */
#define REQUIRE(condition, path)                                                                   \
	((condition) ? (void)0 : fail("%s: %s, in %s", path, strerror(errno), __func__))

/* snprintf into an array, where a text that does not fit is a failure. */
#define FORMAT(array, ...) format_whole(array, sizeof(array), __VA_ARGS__)
__attribute__((format(printf, 3, 4))) void format_whole(char *text, size_t size, const char *format,
							...);
