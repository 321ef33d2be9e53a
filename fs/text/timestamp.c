/* Reading and printing times. */
#include "fs/text/timestamp.h"

#include <time.h>

#include "fs/text/escape.h"
#include "fs/text/number.h"
#include "fs/text/scan.h"
#include "fs/text/words.h"

#define DAY_SECONDS 86400
#define LAST_SECOND INT64_C(253402300799) /* of the year 9999 */

/* A date and time as typed, before its zone is applied. */
struct civil_time {
	struct tm fields;
	int64_t ms;
	bool has_clock;
	bool has_zone;
	int offset_seconds;
};

static enum error not_a_time(struct bytes text)
{
	return fail(
		ERR_INVALID,
		"'%s' is not a time; write 2026-12-21, '2026-12-21 10:00', @1797850000 or 5m-ago",
		SHOWN(text));
}

static bool scan_field(struct bytes *text, size_t fewest, size_t most, int *field)
{
	const struct bytes digits = scan_digits(text);
	uint64_t number;
	if (digits.size < fewest || digits.size > most || !digits_value(digits, &number))
		return false;
	*field = (int)number;
	return true;
}

static bool scan_date(struct bytes *text, struct tm *fields)
{
	if (!scan_field(text, 4, 4, &fields->tm_year) || scan_one_of(text, "-/") == 0 ||
	    !scan_field(text, 1, 2, &fields->tm_mon) || scan_one_of(text, "-/") == 0 ||
	    !scan_field(text, 1, 2, &fields->tm_mday))
		return false;
	fields->tm_year -= 1900;
	fields->tm_mon -= 1;
	return true;
}

static bool scan_fraction(struct bytes *text, int64_t *ms)
{
	if (scan_one_of(text, ".,") == 0)
		return true;
	const struct bytes digits = scan_digits(text);
	*ms = (int64_t)fraction_value(digits, 1000);
	return digits.size > 0;
}

static bool scan_clock(struct bytes *text, struct civil_time *time)
{
	if (!scan_field(text, 1, 2, &time->fields.tm_hour) || scan_one_of(text, ":") == 0 ||
	    !scan_field(text, 2, 2, &time->fields.tm_min))
		return false;
	return scan_one_of(text, ":") == 0 ||
	       (scan_field(text, 2, 2, &time->fields.tm_sec) && scan_fraction(text, &time->ms));
}

/* Z, UTC, +01, +0100 or +01:00, which must be all of `text`. */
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

static bool read_civil(struct bytes text, struct civil_time *time)
{
	if (!scan_date(&text, &time->fields))
		return false;
	time->has_clock = text.size > 0;
	if (!time->has_clock)
		return true;
	if ((scan_one_of(&text, "Tt_") == 0 && !scan_all_of(&text, " \t")) ||
	    !scan_clock(&text, time))
		return false;
	scan_all_of(&text, " \t");
	time->has_zone = text.size > 0;
	return !time->has_zone || read_zone(text, &time->offset_seconds);
}

static int64_t local_offset(int64_t seconds)
{
	const time_t moment = (time_t)seconds;
	struct tm fields;
	return localtime_r(&moment, &fields) != NULL ? fields.tm_gmtoff : 0;
}

/* mktime would guess at a time that a change of clocks skipped or repeated. */
static enum error apply_local_zone(struct bytes text, bool has_clock, int64_t *seconds)
{
	tzset();
	const int64_t before = local_offset(*seconds - DAY_SECONDS);
	const int64_t after = local_offset(*seconds + DAY_SECONDS);
	const bool fits_before = local_offset(*seconds - before) == before;
	const bool fits_after = local_offset(*seconds - after) == after;
	if (has_clock && before != after && fits_before == fits_after)
		return fail(ERR_INVALID,
			    "'%s' %s when the clocks changed; add an offset such as +01:00",
			    SHOWN(text),
			    fits_before ? "is ambiguous: it came twice" : "was skipped");
	*seconds -= fits_after && !fits_before ? after : before;
	return OK;
}

static enum error parse_civil(struct bytes text, int64_t *time_ms)
{
	struct civil_time time = {0};
	if (!read_civil(text, &time))
		return not_a_time(text);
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
		TRY(apply_local_zone(text, time.has_clock, &seconds));
	seconds -= time.offset_seconds;
	if (seconds > LAST_SECOND)
		return fail(ERR_INVALID, "'%s' is beyond the year 9999", SHOWN(text));
	*time_ms = seconds * 1000 + time.ms;
	return OK;
}

static enum error parse_epoch(struct bytes text, int64_t *time_ms)
{
	struct bytes rest = bytes_after(text, 1);
	const bool negative = scan_one_of(&rest, "-") != 0;
	const struct bytes digits = scan_digits(&rest);
	uint64_t seconds;
	int64_t ms = 0;
	if (digits.size == 0 || !scan_fraction(&rest, &ms) || rest.size > 0)
		return not_a_time(text);
	if (!digits_value(digits, &seconds) || seconds > LAST_SECOND)
		return fail(ERR_INVALID, "'%s' is beyond the year 9999; after @ come seconds",
			    SHOWN(text));
	*time_ms = (negative ? -1 : 1) * ((int64_t)seconds * 1000 + ms);
	return OK;
}

/* Takes "ago" and what joins it off the end. */
static bool strip_ago(struct bytes *text)
{
	if (text->size < 5)
		return false;
	struct bytes ending = bytes_after(*text, text->size - 4);
	if (scan_one_of(&ending, " \t-_") == 0 || !text_is(ending, "ago"))
		return false;
	text->size -= 4;
	return true;
}

static enum error parse_ago(struct bytes duration, int64_t now_ms, int64_t *time_ms)
{
	int64_t ms;
	TRY(duration_parse(duration, &ms));
	if (ms / 1000 > LAST_SECOND)
		return fail(ERR_RANGE, "%s is too long ago", SHOWN(text_trim(duration)));
	*time_ms = now_ms - ms;
	return OK;
}

/* Whether it starts as 03/04/2026 or 3.4.26 does. */
static bool has_year_last(struct bytes text)
{
	int field;
	return scan_field(&text, 1, 2, &field) && scan_one_of(&text, "/.-") != 0 &&
	       scan_field(&text, 1, 2, &field) && scan_one_of(&text, "/.-") != 0 &&
	       scan_field(&text, 2, 4, &field);
}

enum error timestamp_parse(struct bytes text, int64_t now_ms, int64_t *time_ms)
{
	text = text_trim(text);
	if (text_is(text, "now"))
		return parse_ago(BYTES("0"), now_ms, time_ms);
	if (text_is(text, "yesterday"))
		return parse_ago(BYTES("1d"), now_ms, time_ms);
	if (bytes_has_prefix(text, BYTES("@")))
		return parse_epoch(text, time_ms);
	if (has_year_last(text))
		return fail(ERR_INVALID, "the date '%s' is ambiguous; write it as YEAR-MONTH-DAY",
			    SHOWN(text));
	if (strip_ago(&text))
		return parse_ago(text, now_ms, time_ms);
	return parse_civil(text, time_ms);
}

static bool is_printable(int64_t time_ms)
{
	return time_ms > 0 && time_ms / 1000 <= LAST_SECOND;
}

void timestamp_format(int64_t time_ms, struct buffer *out)
{
	const time_t seconds = (time_t)(time_ms / 1000);
	struct tm utc;
	if (!is_printable(time_ms) || gmtime_r(&seconds, &utc) == NULL)
		buffer_append_byte(out, '-');
	else
		buffer_printf(out, "%04d-%02d-%02dT%02d:%02d:%02d.%03dZ", utc.tm_year + 1900,
			      utc.tm_mon + 1, utc.tm_mday, utc.tm_hour, utc.tm_min, utc.tm_sec,
			      (int)(time_ms % 1000));
}

void timestamp_format_local(int64_t time_ms, struct buffer *out)
{
	const time_t seconds = (time_t)(time_ms / 1000);
	struct tm local;
	char text[64];
	tzset();
	if (!is_printable(time_ms) || localtime_r(&seconds, &local) == NULL)
		buffer_append_byte(out, '-');
	else
		buffer_append(out, bytes_of(text, strftime(text, sizeof text, "%F %T %z", &local)));
}
