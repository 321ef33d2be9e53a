/* Reading and printing times. */
#include "fs/text/timestamp.h"

#include <time.h>

#include "fs/text/civil_time.h"
#include "fs/text/escape.h"
#include "fs/text/informal_time.h"
#include "fs/text/number.h"
#include "fs/text/scan.h"
#include "fs/text/words.h"

static enum error not_a_time(struct bytes text)
{
	return fail(
		ERR_INVALID,
		"'%s' is not a time; write 2026-12-21, '2026-12-21 10:00', @1797850000 or 5m-ago",
		SHOWN(text));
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

static bool read_civil(struct bytes text, struct civil_time *time)
{
	if (!scan_date(&text, &time->fields))
		return false;
	if (text.size == 0)
		return true;
	if ((scan_one_of(&text, "Tt_") == 0 && !scan_all_of(&text, " \t")) ||
	    !scan_clock(&text, time))
		return false;
	scan_all_of(&text, " \t");
	return text.size == 0 || civil_time_read_zone(text, time);
}

static enum error parse_civil(struct bytes text, int64_t *time_ms)
{
	struct civil_time time = {0};
	if (!read_civil(text, &time))
		return not_a_time(text);
	return civil_time_resolve(text, time, time_ms);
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
	if (informal_time_matches(text))
		return informal_time_parse(text, now_ms, time_ms);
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
