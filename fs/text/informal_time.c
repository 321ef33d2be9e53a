/* Each form is first read for its syntax alone, and then checked against the calendar. */
#include "fs/text/informal_time.h"

#include "fs/text/civil_time.h"
#include "fs/text/escape.h"
#include "fs/text/number.h"
#include "fs/text/scan.h"
#include "fs/text/words.h"

#define BLANKS " \t"
#define JOINERS " \t-_" /* so that a time can be one word */

struct informal_time {
	enum {
		FORM_DATED,
		FORM_RECENT_DAY,
		FORM_ONE_UNIT_AGO
	} form;
	struct civil_time civil;
	int weekday;	   /* FORM_DATED: from 0 for Sunday, or -1 if none was given */
	int days_back;	   /* FORM_RECENT_DAY */
	struct bytes unit; /* FORM_ONE_UNIT_AGO */
};

static const char *const weekdays[] = {"sun", "mon", "tue", "wed", "thu", "fri", "sat", NULL};
static const char *const months[] = {"jan", "feb", "mar", "apr", "may", "jun", "jul",
				     "aug", "sep", "oct", "nov", "dec", NULL};

/* Takes a word that is one of `names`, and any of `gaps` after it. Returns its index, or -1. */
static int scan_name(struct bytes *text, const char *const *names, const char *gaps)
{
	struct bytes rest = *text;
	const struct bytes word = scan_letters(&rest);
	for (int i = 0; names[i] != NULL; i++)
		if (text_is(word, names[i]) && (scan_all_of(&rest, gaps) || rest.size == 0)) {
			*text = rest;
			return i;
		}
	return -1;
}

static bool scan_number(struct bytes *text, size_t fewest, size_t most, int *field)
{
	struct bytes rest = *text;
	int number;
	if (!scan_field(&rest, fewest, most, &number) ||
	    (!scan_all_of(&rest, BLANKS ",") && rest.size > 0))
		return false;
	*text = rest;
	*field = number;
	return true;
}

/* A clock, with AM or PM or without. */
static bool scan_time_of_day(struct bytes *text, struct civil_time *time)
{
	static const char *const halves[] = {"am", "pm", NULL};
	if (!scan_clock(text, time))
		return false;
	scan_all_of(text, BLANKS);
	const int half = scan_name(text, halves, BLANKS);
	if (half < 0)
		return true;
	const int hour = time->fields.tm_hour;
	time->fields.tm_hour = hour % 12 + 12 * half;
	return hour >= 1 && hour <= 12;
}

/* An offset, or an abbreviation such as CET. */
static bool scan_zone(struct bytes *text, struct civil_time *time)
{
	struct bytes rest = *text;
	const struct bytes word = scan_run(&rest, '!', '~', 0);
	struct bytes letters = word;
	if (!civil_time_read_zone(word, time)) {
		if (scan_run(&letters, 'A', 'Z', 0).size == 0)
			return false;
		scan_letters(&letters);
		if (letters.size > 0 || word.size < 3 || word.size > 5)
			return false;
		time->zone_name = word;
	}
	scan_all_of(&rest, BLANKS);
	*text = rest;
	return true;
}

/* The English locales differ in the order of day and month, and in the place of the year. */
static bool read_date_output(struct bytes text, struct informal_time *time)
{
	struct tm *fields = &time->civil.fields;
	time->weekday = scan_name(&text, weekdays, BLANKS ",");
	const bool day_first = scan_number(&text, 1, 2, &fields->tm_mday);
	fields->tm_mon = scan_name(&text, months, BLANKS);
	if (fields->tm_mon < 0 || (!day_first && !scan_number(&text, 1, 2, &fields->tm_mday)))
		return false;
	bool has_year = scan_number(&text, 4, 4, &fields->tm_year);
	if (!scan_time_of_day(&text, &time->civil))
		return false;
	has_year = has_year || scan_number(&text, 4, 4, &fields->tm_year);
	scan_zone(&text, &time->civil);
	has_year = has_year || scan_number(&text, 4, 4, &fields->tm_year);
	fields->tm_year -= 1900;
	return has_year && text.size == 0;
}

/* The name of a snapshot in Windows's Previous Versions. */
static bool read_samba(struct bytes text, struct informal_time *time)
{
	struct tm *fields = &time->civil.fields;
	int *const parts[] = {&fields->tm_year, &fields->tm_mon, &fields->tm_mday,
			      &fields->tm_hour, &fields->tm_min, &fields->tm_sec};
	static const char *const before[] = {"-", ".", ".", "-", ".", "."};
	if (scan_one_of(&text, "@") == 0 || !text_is(scan_letters(&text), "gmt"))
		return false;
	for (size_t i = 0; i < COUNT_OF(parts); i++)
		if (scan_one_of(&text, before[i]) == 0 ||
		    !scan_field(&text, i == 0 ? 4 : 2, i == 0 ? 4 : 2, parts[i]))
			return false;
	fields->tm_year -= 1900;
	fields->tm_mon -= 1;
	time->civil.has_clock = time->civil.has_zone = true;
	return text.size == 0;
}

static bool read_recent_day(struct bytes text, struct informal_time *time)
{
	static const char *const days[] = {"today", "yesterday", NULL};
	time->form = FORM_RECENT_DAY;
	if (text_is(text, "today"))
		return true;
	time->days_back = scan_name(&text, days, JOINERS) == 1;
	if (!scan_time_of_day(&text, &time->civil))
		return false;
	/* In `diff 15:00 -10`, the second word is a revision. */
	const bool may_be_revision = text.size == 3 && text.data[0] == '-';
	return text.size == 0 || (!may_be_revision && civil_time_read_zone(text, &time->civil));
}

static bool read_one_unit_ago(struct bytes text, struct informal_time *time)
{
	static const char *const articles[] = {"a", "an", NULL};
	time->form = FORM_ONE_UNIT_AGO;
	if (scan_name(&text, articles, JOINERS) < 0)
		return false;
	time->unit = scan_letters(&text);
	return time->unit.size > 0 && scan_all_of(&text, JOINERS) && text_is(text, "ago");
}

static bool read_any(struct bytes text, struct informal_time *time)
{
	static bool (*const readers[])(struct bytes, struct informal_time *) = {
		read_recent_day, read_one_unit_ago, read_date_output, read_samba};
	for (size_t i = 0; i < COUNT_OF(readers); i++) {
		*time = (struct informal_time){.weekday = -1};
		if (readers[i](text, time))
			return true;
	}
	return false;
}

bool informal_time_matches(struct bytes text)
{
	struct informal_time time;
	return read_any(text, &time);
}

/* Counts back in the calendar, since a day may have 23 or 25 hours. */
static enum error set_recent_day(struct informal_time *time, int64_t now_ms)
{
	const time_t now = (time_t)(now_ms / 1000) + time->civil.offset_seconds;
	struct tm day;
	tzset();
	if ((time->civil.has_zone ? gmtime_r(&now, &day) : localtime_r(&now, &day)) == NULL)
		return fail_errno("cannot tell today's date");
	day.tm_mday -= time->days_back;
	(void)timegm(&day);
	time->civil.fields.tm_year = day.tm_year;
	time->civil.fields.tm_mon = day.tm_mon;
	time->civil.fields.tm_mday = day.tm_mday;
	return OK;
}

static enum error one_unit_ago(struct bytes text, struct bytes unit, int64_t now_ms,
			       int64_t *time_ms)
{
	const uint64_t ms = duration_unit(unit);
	if (ms == 0 || bytes_equal(unit, BYTES("M")))
		return fail(ERR_INVALID,
			    "'%s' needs one of the units second, minute, hour, day and week",
			    SHOWN(text));
	*time_ms = now_ms - (int64_t)ms;
	return OK;
}

enum error informal_time_parse(struct bytes text, int64_t now_ms, int64_t *time_ms)
{
	struct informal_time time;
	if (!read_any(text, &time))
		return fail(ERR_INVALID, "'%s' is not a time", SHOWN(text));
	if (time.form == FORM_ONE_UNIT_AGO)
		return one_unit_ago(text, time.unit, now_ms, time_ms);
	if (time.form == FORM_RECENT_DAY)
		TRY(set_recent_day(&time, now_ms));
	TRY(civil_time_resolve(text, time.civil, time_ms));
	struct tm day = time.civil.fields;
	day.tm_sec = 0; /* a leap second would carry into the next day */
	(void)timegm(&day);
	if (time.weekday >= 0 && time.weekday != day.tm_wday)
		return fail(ERR_INVALID, "the weekday in '%s' does not fit its date", SHOWN(text));
	return OK;
}
