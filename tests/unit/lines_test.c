/* Lines come out the same however the writes that carry them are cut. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "fs/text/limits.h"
#include "fs/text/lines.h"
#include "fs/text/words.h"

#undef fail
#include <cmocka.h>

static enum error collect(void *context, struct bytes line)
{
	buffer_append(context, line);
	buffer_append_byte(context, '|');
	return bytes_equal(line, BYTES("bad")) ? ERR_INVALID : OK;
}

static void any_cut_gives_the_lines_of_the_whole(void **state)
{
	(void)state;
	unsigned seed = 1;
	for (int round = 0; round < 5000; round++) {
		uint8_t text[24];
		for (size_t i = 0; i < sizeof text; i++)
			text[i] = (uint8_t) "\r\n\0 xy"[rand_r(&seed) % 6];
		struct buffer wanted = {0};
		struct bytes rest = bytes_of(text, sizeof text);
		for (struct bytes line; text_next_line(&rest, &line);)
			assert_int_equal(collect(&wanted, line), OK);

		struct lines lines = {0};
		struct buffer got = {0};
		for (size_t at = 0, size; at < sizeof text; at += size) {
			size = 1 + (size_t)rand_r(&seed) % (sizeof text - at);
			assert_int_equal(
				lines_take(&lines, bytes_of(text + at, size), collect, &got), OK);
		}
		assert_int_equal(lines_finish(&lines, collect, &got), OK);
		assert_true(bytes_equal(buffer_bytes(&got), buffer_bytes(&wanted)));
		buffer_free(&lines.unfinished);
		buffer_free(&got);
		buffer_free(&wanted);
	}
}

static void a_failure_drops_the_rest_of_its_write(void **state)
{
	(void)state;
	struct lines lines = {0};
	struct buffer got = {0};
	assert_int_equal(lines_take(&lines, BYTES("a\nbad\nb\nc"), collect, &got), ERR_INVALID);
	assert_int_equal(lines_take(&lines, BYTES("d\n"), collect, &got), OK);
	assert_string_equal(buffer_string(&got), "a|bad|d|");
	buffer_free(&lines.unfinished);
	buffer_free(&got);
}

static void the_limit_counts_a_line_across_writes(void **state)
{
	(void)state;
	struct lines lines = {0};
	struct buffer got = {0};
	for (size_t i = 0; i < CTL_LINE_MAX; i++)
		assert_int_equal(lines_take(&lines, BYTES("x"), collect, &got), OK);
	assert_int_equal(lines_take(&lines, BYTES("x"), collect, &got), ERR_TOO_LONG);
	assert_int_equal(lines_finish(&lines, collect, &got), OK);
	assert_int_equal(got.size, 0);
	buffer_free(&lines.unfinished);
	buffer_free(&got);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(any_cut_gives_the_lines_of_the_whole),
		cmocka_unit_test(a_failure_drops_the_rest_of_its_write),
		cmocka_unit_test(the_limit_counts_a_line_across_writes),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
