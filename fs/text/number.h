/*
 * Integers, DURATION and SIZE as people type them. Each parser ignores surrounding white space and
 * a byte-order mark, and fails with an error message: ERR_INVALID, or ERR_RANGE if it does not fit.
 */
#pragma once

#include "store/base/buffer.h"

/* Decimal, with an optional sign. */
enum error integer_parse(struct bytes text, int64_t *number);
enum error integer_parse_within(struct bytes text, int64_t least, int64_t most, int64_t *number);

/*
 * Parses a name in a directory. It accepts only the form that "%d" prints, so that each number has
 * one name. It sets no error message.
 */
bool integer_of_name(struct bytes name, int64_t *number);

/* "90s", "1h30m", "1.5h", "7d", "2 weeks", "250ms". Only 0 may go without a unit. */
enum error duration_parse(struct bytes text, int64_t *ms);

/* The milliseconds in a unit such as "h" or "hours"; 0 if there is no such unit. */
uint64_t duration_unit(struct bytes name);

/*
 * "4096", "512M", "2GiB", "1.5 G" in powers of 1024; "2GB" in powers of 1000, as coreutils has it.
 */
enum error size_parse(struct bytes text, uint64_t *size);
