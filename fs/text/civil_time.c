/* The parts of a typed time, and its zone. */
#include "fs/text/civil_time.h"

#include "fs/text/escape.h"
#include "fs/text/scan.h"
#include "fs/text/words.h"

bool scan_field(struct bytes *text, size_t fewest_digits, size_t most_digits, int *field)
{
	const struct bytes digits = scan_digits(text);
	uint64_t number;
	if (digits.size < fewest_digits || digits.size > most_digits ||
	    !digits_value(digits, &number))
		return false;
	*field = (int)number;
	return true;
}

bool scan_fraction(struct bytes *text, int64_t *ms)
{
	if (scan_one_of(text, ".,") == 0)
		return true;
	const struct bytes digits = scan_digits(text);
	*ms = (int64_t)fraction_value(digits, 1000);
	return digits.size > 0;
}

bool scan_clock(struct bytes *text, struct civil_time *time)
{
	time->has_clock = true;
	if (!scan_field(text, 1, 2, &time->fields.tm_hour) || scan_one_of(text, ":") == 0 ||
	    !scan_field(text, 2, 2, &time->fields.tm_min))
		return false;
	return scan_one_of(text, ":") == 0 ||
	       (scan_field(text, 2, 2, &time->fields.tm_sec) && scan_fraction(text, &time->ms));
}

static bool read_zone(struct bytes text, int *offset_seconds)
{
	if (text_is(text, "z") || text_is(text, "utc") || text_is(text, "gmt"))
		return true;
	const uint8_t sign = scan_one_of(&text, "+-");
	const bool joined = text.size == 4;
	int hours = 0;
	int minutes = 0;
	if (sign == 0 || !scan_field(&text, joined ? 4 : 2, joined ? 4 : 2, &hours))
		return false;
	if (joined) {
		minutes = hours % 100;
		hours /= 100;
	} else if (scan_one_of(&text, ":") != 0 && !scan_field(&text, 2, 2, &minutes)) {
		return false;
	}
	*offset_seconds = (sign == '-' ? -60 : 60) * (hours * 60 + minutes);
	return text.size == 0 && hours < 24 && minutes < 60;
}

bool civil_time_read_zone(struct bytes text, struct civil_time *time)
{
	int offset_seconds = 0;
	time->has_zone = read_zone(text, &offset_seconds);
	time->offset_seconds = time->has_zone ? offset_seconds : 0;
	return time->has_zone;
}

static struct tm local_fields(int64_t seconds)
{
	const time_t moment = (time_t)seconds;
	struct tm fields;
	return localtime_r(&moment, &fields) != NULL ? fields : (struct tm){.tm_zone = ""};
}

/*
 * Whether local clocks showed `shown` while they had that offset and, if one is given, that
 * name.
 */
static bool zone_fits(int64_t shown, int64_t offset, struct bytes name)
{
	const struct tm then = local_fields(shown - offset);
	return then.tm_gmtoff == offset &&
	       (name.size == 0 || bytes_equal(name, bytes_of_string(then.tm_zone)));
}

/* mktime would guess at a time that a change of clocks skipped or repeated. */
static enum error apply_local_zone(struct bytes text, const struct civil_time *time,
				   int64_t *seconds)
{
	tzset();
	const int64_t before = local_fields(*seconds - DAY_SECONDS).tm_gmtoff;
	const int64_t after = local_fields(*seconds + DAY_SECONDS).tm_gmtoff;
	const bool fits_before = zone_fits(*seconds, before, time->zone_name);
	const bool fits_after = zone_fits(*seconds, after, time->zone_name);
	/* Names are not unique: CST is Chicago, Havana and Shanghai. */
	if (time->zone_name.size > 0 && !fits_before && !fits_after)
		return fail(ERR_INVALID,
			    "%s is not the local zone at '%s'; write its offset, as date -R does",
			    SHOWN(time->zone_name), SHOWN(text));
	if (time->has_clock && before != after && fits_before == fits_after)
		return fail(ERR_INVALID,
			    "'%s' %s when the clocks changed; add an offset such as +01:00",
			    SHOWN(text),
			    fits_before ? "is ambiguous: it came twice" : "was skipped");
	*seconds -= fits_after && !fits_before ? after : before;
	return OK;
}

enum error civil_time_resolve(struct bytes text, struct civil_time time, int64_t *time_ms)
{
	struct tm normal = time.fields;
	if (normal.tm_sec == 60) { /* a leap second */
		normal.tm_sec = 59;
		time.ms = 999;
	}
	int64_t seconds = timegm(&normal);
	if (normal.tm_mon != time.fields.tm_mon || normal.tm_mday != time.fields.tm_mday ||
	    normal.tm_hour != time.fields.tm_hour || normal.tm_min != time.fields.tm_min)
		return fail(ERR_INVALID, "there is no such date or time as '%s'", SHOWN(text));
	if (!time.has_zone)
		TRY(apply_local_zone(text, &time, &seconds));
	seconds -= time.offset_seconds;
	if (seconds > LAST_SECOND)
		return fail(ERR_INVALID, "'%s' is beyond the year 9999", SHOWN(text));
	*time_ms = seconds * 1000 + time.ms;
	return OK;
}
