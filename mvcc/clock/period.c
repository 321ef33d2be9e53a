/* Finding the period that a time lies in. mktime would look at the zone's file in each call. */
#include "mvcc/clock/period.h"

#include <time.h>

#include "store/base/numbers.h"

#define HOUR_SECONDS INT64_C(3600)
#define DAY_SECONDS (24 * HOUR_SECONDS)

/* All zeros for a time whose year does not fit. */
static struct tm local_time(int64_t seconds)
{
	struct tm local;
	return localtime_r(&(time_t){seconds}, &local) != NULL ? local : (struct tm){0};
}

static int64_t seconds_into(enum period_length length, const struct tm *local)
{
	const int64_t in_hour = local->tm_min * 60 + local->tm_sec;
	const int64_t in_day = local->tm_hour * HOUR_SECONDS + in_hour;
	switch (length) {
	case PERIOD_HOUR:
		return in_hour;
	case PERIOD_WEEK:
		return (local->tm_wday + 6) % 7 * DAY_SECONDS + in_day;
	case PERIOD_MONTH:
		return later_of(local->tm_mday - 1, 0) * DAY_SECONDS + in_day;
	default:
		return in_day;
	}
}

struct period period_around(enum period_length length, int64_t time_ms)
{
	const int64_t seconds = time_ms / 1000;
	const struct tm local = local_time(seconds);
	const int64_t start = seconds - seconds_into(length, &local);
	const int64_t name = start + local.tm_gmtoff;
	const int64_t by_old_offset = earlier_of(name - local_time(start).tm_gmtoff, seconds);
	return (struct period){name, later_of(start, by_old_offset) * 1000};
}
