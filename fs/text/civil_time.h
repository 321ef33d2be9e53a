/* A date and time of day as typed, and the moment that they name. */
#pragma once

#include <time.h>

#include "store/base/bytes.h"
#include "store/base/error.h"

#define DAY_SECONDS 86400
#define LAST_SECOND INT64_C(253402300799) /* of the year 9999 */

/* Zero it first. */
struct civil_time {
	struct tm fields;
	int64_t ms;
	bool has_clock;
	bool has_zone; /* then `offset_seconds` applies, and else this process's zone */
	int offset_seconds;
	struct bytes zone_name; /* if not empty, what this process's zone is called at that time */
};

/*
 * These take what they find off the front of `*text`, as in scan.h, and return false if it
 * fails.
 */
bool scan_field(struct bytes *text, size_t fewest_digits, size_t most_digits, int *field);
bool scan_fraction(struct bytes *text, int64_t *ms); /* which may be absent */
bool scan_clock(struct bytes *text, struct civil_time *time);

/* Z, UTC, GMT, +01, +0100 or +01:00, which must be all of `text`. */
bool civil_time_read_zone(struct bytes text, struct civil_time *time);

/*
 * ERR_INVALID for a day or a time that does not exist, a local time that a change of clocks skipped
 * or repeated, and another zone's name. `text` is for the error message.
 */
enum error civil_time_resolve(struct bytes text, struct civil_time time, int64_t *time_ms);
