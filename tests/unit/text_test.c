/* Every spelling that the parsers take, and the cause that they name for what they refuse. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>
#undef fail /* the product has its own */

#include "fs/text/escape.h"
#include "fs/text/json.h"
#include "fs/text/number.h"
#include "fs/text/revision.h"
#include "fs/text/timestamp.h"

#define FAIL_WITH(...) (print_error(__VA_ARGS__), print_error("\n"), _fail(__FILE__, __LINE__))

#define NOW INT64_C(1797850000000) /* 2026-12-21T10:46:40Z */
#define TEN_O_CLOCK INT64_C(1797847200000)
#define HOUR INT64_C(3600000)
#define BERLIN "CET-1CEST,M3.5.0,M10.5.0/3"

struct spelling {
	const char *text;
	int64_t value;
	const char *cause; /* if it is refused: part of the error message */
};

static void check_outcome(const char *text, enum error error, const char *cause)
{
	if (cause == NULL && error != OK)
		FAIL_WITH("'%s' was refused: %s", text, error_message(error));
	if (cause != NULL && (error == OK || strstr(error_message(error), cause) == NULL))
		FAIL_WITH("'%s' should fail with '%s', not '%s'", text, cause,
			  error_message(error));
}

static void check_spellings(enum error (*parse)(struct bytes, int64_t *),
			    const struct spelling *spellings, size_t count)
{
	for (const struct spelling *row = spellings; row < spellings + count; row++) {
		int64_t value = 0;
		check_outcome(row->text, parse(bytes_of_string(row->text), &value), row->cause);
		if (row->cause == NULL && value != row->value)
			FAIL_WITH("'%s' gave %jd, not %jd", row->text, value, row->value);
	}
}

/* Also empties the buffer. */
static void check_text(struct buffer *got, const char *want)
{
	assert_string_equal(buffer_string(got), want);
	buffer_free(got);
}

static void integers_are_whole_and_in_range(void **state)
{
	(void)state;
	static const struct spelling rows[] = {
		{"0", 0, NULL},
		{"+7", 7, NULL},
		{"010", 10, NULL},
		{"\xef\xbb\xbf -12\r\n", -12, NULL},
		{"9223372036854775807", INT64_MAX, NULL},
		{"-9223372036854775808", INT64_MIN, NULL},
		{"9223372036854775808", 0, "is not between"},
		{"99999999999999999999999", 0, "is not between"},
		{"", 0, "not a whole number"},
		{"-", 0, "not a whole number"},
		{"1.5", 0, "not a whole number"},
		{"1,000", 0, "not a whole number"},
		{"0x10", 0, "not a whole number"},
		{"1 2", 0, "not a whole number"},
	};
	check_spellings(integer_parse, rows, COUNT_OF(rows));
}

static void a_number_has_one_name(void **state)
{
	(void)state;
	static const char *const others[] = {"", "07", "+7", "-0", "-07", " 7", "7\n", "7.0"};
	int64_t number;
	assert_true(integer_of_name(BYTES("0"), &number) && number == 0);
	assert_true(integer_of_name(BYTES("-70"), &number) && number == -70);
	for (size_t i = 0; i < COUNT_OF(others); i++)
		assert_false(integer_of_name(bytes_of_string(others[i]), &number));
}

static void durations_need_their_units(void **state)
{
	(void)state;
	static const struct spelling rows[] = {
		{"90s", 90000, NULL},
		{"15m", 900000, NULL},
		{"1h30m", 5400000, NULL},
		{"1H30M", 5400000, NULL},
		{"1 hour 30 minutes", 5400000, NULL},
		{"1.5h", 5400000, NULL},
		{"7d", 168 * HOUR, NULL},
		{" 2 Weeks\r\n", 336 * HOUR, NULL},
		{"250ms", 250, NULL},
		{"0", 0, NULL},
		{"90", 0, "needs one of the units"},
		{"1h30", 0, "needs one of the units"},
		{"3 months", 0, "needs one of the units"},
		{"1,5h", 0, "needs one of the units"},
		{"6M", 0, "ambiguous"},
		{"-5m", 0, "not a duration"},
		{"", 0, "not a duration"},
		{"h", 0, "not a duration"},
		{"99999999999999999d", 0, "too long"},
	};
	check_spellings(duration_parse, rows, COUNT_OF(rows));
}

static enum error parse_size(struct bytes text, int64_t *value)
{
	uint64_t size = 0;
	const enum error error = size_parse(text, &size);
	*value = (int64_t)size;
	return error;
}

static void sizes_are_as_in_coreutils(void **state)
{
	(void)state;
	static const struct spelling rows[] = {
		{"4096", 4096, NULL},
		{"10B", 10, NULL},
		{"1k", 1024, NULL},
		{"512M", INT64_C(512) << 20, NULL},
		{"2GiB", INT64_C(2) << 30, NULL},
		{"2Gi", INT64_C(2) << 30, NULL},
		{"1.5 g", INT64_C(3) << 29, NULL},
		{"2GB", 2000000000, NULL},
		{"7E", INT64_C(7) << 60, NULL},
		{"8E", 0, "too large"},
		{"1.000", 0, "not a size"},
		{"1,5G", 0, "not a size"},
		{"-1M", 0, "not a size"},
		{"5X", 0, "not a size"},
		{"M", 0, "not a size"},
	};
	check_spellings(parse_size, rows, COUNT_OF(rows));
}

static enum error parse_time(struct bytes text, int64_t *value)
{
	return timestamp_parse(text, NOW, value);
}

static void times_are_read_in_the_local_zone(void **state)
{
	(void)state;
	static const struct spelling rows[] = {
		{"2026-12-21T10:00:00Z", TEN_O_CLOCK, NULL},
		{"2026-12-21t10:00:00.123456z", TEN_O_CLOCK + 123, NULL},
		{"2026-12-21T15:30:00+05:30", TEN_O_CLOCK, NULL},
		{"2026-12-21 02:00:00,5-0800", TEN_O_CLOCK + 500, NULL},
		{"2026-12-21 11:00:00 +0100", TEN_O_CLOCK, NULL},
		{"2026-12-21 10:00 UTC", TEN_O_CLOCK, NULL},
		{"2026-12-21T09:59:60Z", TEN_O_CLOCK - 1, NULL},
		{"2026-12-21", TEN_O_CLOCK - 11 * HOUR, NULL},
		{"2026/12/21", TEN_O_CLOCK - 11 * HOUR, NULL},
		{"2026-12-21 11:00", TEN_O_CLOCK, NULL},
		{"2026-12-21T11:00:05", TEN_O_CLOCK + 5000, NULL},
		{"2026-07-01 12:00", INT64_C(1782900000000), NULL},
		{"2026-03-29 03:00", INT64_C(1774746000000), NULL},
		{"2026-10-25 01:59", INT64_C(1792886340000), NULL},
		{"@1797850000", NOW, NULL},
		{"@1797850000.25", NOW + 250, NULL},
		{"5m-ago", NOW - 300000, NULL},
		{"5 minutes ago", NOW - 300000, NULL},
		{"5-minutes-ago", NOW - 300000, NULL},
		{"1h30m AGO", NOW - 5400000, NULL},
		{"now", NOW, NULL},
		{"Yesterday", NOW - 24 * HOUR, NULL},
		{"03/04/2026", 0, "ambiguous"},
		{"3.4.26 10:00", 0, "ambiguous"},
		{"2026-10-25 02:30", 0, "came twice"},
		{"2026-03-29 02:30", 0, "was skipped"},
		{"2026-02-29", 0, "no such date"},
		{"2026-13-01", 0, "no such date"},
		{"2026-12-21 24:00", 0, "no such date"},
		{"2026-12-21 10:00:61", 0, "no such date"},
		{"2026-12-21 10:00 PM", 0, "not a time"},
		{"2026-12-21T10:00+25:00", 0, "not a time"},
		{"9999-12-31T23:59-01:00", 0, "beyond the year 9999"},
		{"@1797850000000", 0, "seconds"},
		{"5 fortnights ago", 0, "units"},
		{"", 0, "not a time"},
	};
	assert_int_equal(setenv("TZ", BERLIN, 1), 0);
	check_spellings(parse_time, rows, COUNT_OF(rows));
}

static void times_are_read_as_people_and_date_write_them(void **state)
{
	(void)state;
	static const struct spelling rows[] = {
		{"Today", TEN_O_CLOCK - 11 * HOUR, NULL},
		{"11:00", TEN_O_CLOCK, NULL},
		{"9:00:05", TEN_O_CLOCK - 2 * HOUR + 5000, NULL},
		{"today 11:00", TEN_O_CLOCK, NULL},
		{"10:00 UTC", TEN_O_CLOCK, NULL},
		{"23:00 -1100", TEN_O_CLOCK, NULL},
		{"3:00pm", TEN_O_CLOCK + 4 * HOUR, NULL},
		{"12:00 AM", TEN_O_CLOCK - 11 * HOUR, NULL},
		{"12:00 PM", TEN_O_CLOCK + HOUR, NULL},
		{"yesterday  11:00", TEN_O_CLOCK - 24 * HOUR, NULL},
		{"yesterday_11:00", TEN_O_CLOCK - 24 * HOUR, NULL},
		{"an hour ago", NOW - HOUR, NULL},
		{"A-week-ago", NOW - 168 * HOUR, NULL},
		{"Mon Dec 21 11:00:00 CET 2026", TEN_O_CLOCK, NULL},
		{"Mon Dec  7 10:00:00 UTC 2026", TEN_O_CLOCK - 336 * HOUR, NULL},
		{"Mon Dec 21 07:00:00 -03 2026", TEN_O_CLOCK, NULL},
		{"Mon Dec 21 01:00:00 PM CET 2026", TEN_O_CLOCK + 2 * HOUR, NULL},
		{"Mon 21 Dec 2026 11:00:00 AM CET", TEN_O_CLOCK, NULL},
		{"Mon 21 Dec 10:00:00 GMT 2026", TEN_O_CLOCK, NULL},
		{"Mon Dec 21 11:00:00 2026", TEN_O_CLOCK, NULL},
		{"Mon Dec 21 05:00:00 2026 -0500", TEN_O_CLOCK, NULL},
		{"Mon, 21 Dec 2026 15:30:00 +0530", TEN_O_CLOCK, NULL},
		{"Sun Oct 25 02:30:00 CEST 2026", INT64_C(1792888200000), NULL},
		{"Sun Oct 25 02:30:00 CET 2026", INT64_C(1792888200000) + HOUR, NULL},
		{"@GMT-2026.12.21-10.00.00", TEN_O_CLOCK, NULL},
		{"24:00", 0, "no such date"},
		{"13:00 PM", 0, "not a time"},
		{"yesterday 15", 0, "not a time"},
		{"a month ago", 0, "units"},
		{"Mon Dec 21 11:00:00 CST 2026", 0, "CST is not the local zone"},
		{"Mon Dec 21 11:00:00 CEST 2026", 0, "CEST is not the local zone"},
		{"Tue Dec 21 11:00:00 CET 2026", 0, "weekday"},
		{"Mon Dec 21 11:00:00", 0, "not a time"},
		{"Mon, 31 Nov 2026 10:00:00 +0000", 0, "no such date"},
		{"@GMT-2026.13.21-10.00.00", 0, "no such date"},
		{"@GMT-2026.12.21", 0, "not a time"},
	};
	assert_int_equal(setenv("TZ", BERLIN, 1), 0);
	check_spellings(parse_time, rows, COUNT_OF(rows));
}

static void yesterday_at_a_time_goes_by_the_calendar(void **state)
{
	(void)state;
	const int64_t after_short_day = INT64_C(1774823400000); /* 2026-03-30 00:30 +0200 */
	int64_t time_ms;
	assert_int_equal(setenv("TZ", BERLIN, 1), 0);
	assert_int_equal(timestamp_parse(BYTES("yesterday 3:00"), after_short_day, &time_ms), OK);
	assert_int_equal(time_ms, INT64_C(1774746000000));
	check_outcome("yesterday 2:30",
		      timestamp_parse(BYTES("yesterday 2:30"), after_short_day, &time_ms),
		      "skipped");
}

static void a_day_whose_midnight_was_skipped_starts_at_its_first_moment(void **state)
{
	(void)state;
	const struct spelling row = {"2018-11-04", INT64_C(1541300400000), NULL};
	assert_int_equal(setenv("TZ", "<-03>3<-02>,M11.1.0/0,M2.3.0/0", 1), 0);
	check_spellings(parse_time, &row, 1);
}

static void times_are_printed_in_utc_or_with_their_offset(void **state)
{
	(void)state;
	struct buffer text = {0};
	assert_int_equal(setenv("TZ", BERLIN, 1), 0);
	timestamp_format(NOW + 7, &text);
	check_text(&text, "2026-12-21T10:46:40.007Z");
	timestamp_format(0, &text);
	check_text(&text, "-");
	timestamp_format_local(NOW, &text);
	check_text(&text, "2026-12-21 11:46:40 +0100");
}

static enum next_word any_words(const struct words *words)
{
	(void)words;
	return NEXT_WORD_OPTIONAL;
}

static void a_revision_takes_as_many_words_as_it_needs(void **state)
{
	(void)state;
	static const struct {
		const char *line;
		size_t used;
		const char *portable; /* NULL for a time that depends on the clock */
		const char *cause;
	} rows[] = {
		{"12 path", 1, "12", NULL},
		{"LATEST", 1, "latest", NULL},
		{"-0", 1, "latest", NULL},
		{"-3 ago", 1, "-3", NULL},
		{"v1.2.3 10:00", 1, "v1.2.3", NULL},
		{"1.2.3", 1, "1.2.3", NULL},
		{"2026-12-21-release", 1, "2026-12-21-release", NULL},
		{"3 sago", 1, "3", NULL},
		{"2026-12-21 11:00 path", 2, "@1797847200.000", NULL},
		{"2026-12-21 10:00 +0000", 3, "@1797847200.000", NULL},
		{"2026-12-21 11:00 ''", 2, "@1797847200.000", NULL},
		{"'2026-12-21 11:00' path", 1, "@1797847200.000", NULL},
		{"1969-12-31T23:59:59.5Z", 1, "@-0.500", NULL},
		{"5 minutes ago path", 3, NULL, NULL},
		{"an hour ago path", 3, NULL, NULL},
		{"yesterday 15:00 path", 2, NULL, NULL},
		{"15:00 TODO", 1, NULL, NULL},
		{"15:00 -10", 1, NULL, NULL},
		{"Mon Dec 21 11:00:00 AM CET 2026 path", 7, "@1797847200.000", NULL},
		{"Mon, 21 Dec 2026 10:00:00 +0000 path", 6, "@1797847200.000", NULL},
		{"@rev/7/", 1, "7", NULL},
		{"@rev/-2", 1, "-2", NULL},
		{"@tag/v1/", 1, "v1", NULL},
		{"@tag/today", 1, "@tag/today", NULL},
		{"@tag/12", 1, "@tag/12", NULL},
		{"@at/2026-12-21T10:00Z", 1, "@1797847200.000", NULL},
		{"a-while-ago", 1, "a-while-ago", NULL},
		{"@rev/v1", 0, NULL, "@rev/NUMBER"},
		{"@rev/7/file", 0, NULL, "@rev/NUMBER"},
		{"@tag/", 0, NULL, "@tag/NAME"},
		{"@tag/v1/file", 0, NULL, "@tag/NAME"},
		{"yesterday 25:00", 0, NULL, "no such date"},
		{"Mon Dec 21 11:00:00 PST 2026", 0, NULL, "not the local zone"},
		{"5 minuets ago", 0, NULL, "units"},
		{"2026-12-21 25:00", 0, NULL, "no such date"},
		{"03/04/2026 path", 0, NULL, "ambiguous"},
		{"03.04.2026", 0, NULL, "ambiguous"},
		{"2026-02-30", 0, NULL, "no such date"},
		{"99999999999999999999", 0, NULL, "too large"},
		{"a/b", 0, NULL, "not a revision"},
		{"''", 0, NULL, "not a revision"},
	};
	struct words words = {0};
	assert_int_equal(setenv("TZ", BERLIN, 1), 0);
	for (size_t i = 0; i < COUNT_OF(rows); i++) {
		struct revision_spec spec;
		struct buffer text = {0};
		size_t used;
		assert_int_equal(words_split_by(any_words, bytes_of_string(rows[i].line), &words),
				 OK);
		check_outcome(rows[i].line,
			      revision_parse_words(words.word, words.count, &spec, &used),
			      rows[i].cause);
		if (rows[i].cause == NULL)
			assert_int_equal(used, rows[i].used);
		if (rows[i].portable != NULL) {
			revision_format(&spec, &text);
			check_text(&text, rows[i].portable);
		}
	}
	words_free(&words);
}

static void no_tag_can_be_mistaken_for_another_revision(void **state)
{
	(void)state;
	static const char *const good[] = {"v1",      "1.2.3", "before-upgrade", "größe",
					   "chicago", "today", "a-day-ago",	 "today-15:00"};
	static const char *const bad[] = {"",	"12",	"-3",	   "Latest", "now",	   "5m-ago",
					  "@1", "a b",	"a/b",	   "a..b",   "2026-12-21", ".",
					  "a.", "a\nb", "--force", "15:00",  "yesterday"};
	for (size_t i = 0; i < COUNT_OF(good); i++)
		check_outcome(good[i], tag_name_check(bytes_of_string(good[i])), NULL);
	for (size_t i = 0; i < COUNT_OF(bad); i++)
		check_outcome(bad[i], tag_name_check(bytes_of_string(bad[i])), "cannot be a tag");
}

static void lines_are_split_as_people_type_them(void **state)
{
	(void)state;
	static const char *const rows[][3] = {
		{"\xef\xbb\xbf  Compact \t 5\r\n", "Compact|5|"},
		{"", ""},
		{"  # restore 1", ""},
		{"restore 1 #draft#", "restore|1|#draft#|"},
		{"a \"b c\" 'd \"e' ''", "a|b c|d \"e||"},
		{"it's 5\" a\\ b", "it's|5\"|a b|"},
		{"a\\nb \"\\t\\\"\\\\\" '\\n'", "a\nb|\t\"\\|\\n|"},
		{"\\033\\x7F \\q \\400 end\\", "\033\177|\\q|\\400|end\\|"},
		{"a \"b c", NULL, "not closed"},
		{"'a'b", NULL, "follows the closing quote"},
		{"1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17", NULL, "over 16 words"},
	};
	struct words words = {0};
	for (size_t i = 0; i < COUNT_OF(rows); i++) {
		struct buffer joined = {0};
		check_outcome(rows[i][0],
			      words_split_by(any_words, bytes_of_string(rows[i][0]), &words),
			      rows[i][2]);
		for (size_t j = 0; j < words.count; j++)
			buffer_printf(&joined, "%s|", (const char *)words.word[j].data);
		check_text(&joined, rows[i][1] != NULL ? rows[i][1] : "");
	}
	check_outcome("UTF-16", words_split_by(any_words, BYTES("\xff\xfes\0y\0n\0c\0"), &words),
		      "UTF-16");
	words_free(&words);

	struct buffer joined = {0};
	for (struct bytes text = BYTES("a\r\nb\n\nc\rd"), line; text_next_line(&text, &line);) {
		buffer_append(&joined, line);
		buffer_append_byte(&joined, '|');
	}
	check_text(&joined, "a|b||c|d|");
}

static void bytes_stay_text_in_lines_terminals_and_json(void **state)
{
	(void)state;
	const struct bytes raw = BYTES("é\\\n\033\0\xff\xc2\x9b\"");
	struct buffer text = {0};
	escape_c(raw, &text);
	check_text(&text, "é\\\\\\n\\033\\000\xff\xc2\x9b\"");
	escape_terminal(raw, &text);
	check_text(&text, "é\\\n\\033\\000\\377\\302\\233\"");
	assert_string_equal(SHOWN(raw), "é\\\\\\n\\033\\000\\377\\302\\233\"");

	json_t *object = json_object();
	assert_true(json_put_bytes(object, "a", BYTES("é\n")));
	assert_true(json_put_bytes(object, "b", BYTES("x\xff")));
	json_append_text(object, &text);
	check_text(&text, "{\"a\":\"\\u00E9\\n\",\"b\":\"x\\uFFFD\",\"b_base64\":\"eP8=\"}");
	json_decref(object);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(integers_are_whole_and_in_range),
		cmocka_unit_test(a_number_has_one_name),
		cmocka_unit_test(durations_need_their_units),
		cmocka_unit_test(sizes_are_as_in_coreutils),
		cmocka_unit_test(times_are_read_in_the_local_zone),
		cmocka_unit_test(times_are_read_as_people_and_date_write_them),
		cmocka_unit_test(yesterday_at_a_time_goes_by_the_calendar),
		cmocka_unit_test(a_day_whose_midnight_was_skipped_starts_at_its_first_moment),
		cmocka_unit_test(times_are_printed_in_utc_or_with_their_offset),
		cmocka_unit_test(a_revision_takes_as_many_words_as_it_needs),
		cmocka_unit_test(no_tag_can_be_mistaken_for_another_revision),
		cmocka_unit_test(lines_are_split_as_people_type_them),
		cmocka_unit_test(bytes_stay_text_in_lines_terminals_and_json),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
