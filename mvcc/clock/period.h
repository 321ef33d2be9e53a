/* Hours, days, weeks and months in the local time zone. */
#pragma once

#include <stdint.h>

enum period_length {
	PERIOD_HOUR,
	PERIOD_DAY,
	PERIOD_WEEK, /* from Monday, as in ISO 8601 */
	PERIOD_MONTH,
	PERIOD_COUNT,
};

struct period {
	int64_t name;	  /* equal for two times in the same period */
	int64_t start_ms; /* around a change to or from summer time, this may be an hour late */
};

/* `time_ms` is not negative. It reads no file once tzset has been called. */
struct period period_around(enum period_length length, int64_t time_ms);
