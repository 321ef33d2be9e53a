/* A diff turns one text into the other, with the fewest lines, at a cost that stays bounded. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "fs/text/line_diff.h"
#include "store/base/buffer.h"
#include "store/base/cancel.h"
#include "store/base/numbers.h"

#undef fail
#include <cmocka.h>

#define SHORT_LINES_MAX 40

static void check_range(struct bytes text, struct line_range range)
{
	assert_true(range.offset + range.size <= text.size);
	assert_true(range.offset == 0 || text.data[range.offset - 1] == '\n');
	assert_int_equal(text_count_lines(line_range_bytes(text, range)), range.count);
}

/* Applies the diff, and returns how many lines it deletes and inserts. */
static size_t checked_cost(struct bytes before, struct bytes after)
{
	struct line_diff diff;
	assert_int_equal(line_diff_compute(before, after, &diff), OK);
	struct buffer patched = {0};
	size_t done = 0, deleted = 0, inserted = 0, kept = 0;
	for (size_t i = 0; i < diff.count; i++) {
		const struct hunk hunk = diff.hunks[i];
		check_range(before, hunk.before);
		check_range(after, hunk.after);
		assert_true(hunk.before.count + hunk.after.count > 0);
		assert_true(i == 0 || hunk.before.offset > done);
		const struct bytes same =
			bytes_after(bytes_of(before.data, hunk.before.offset), done);
		kept += text_count_lines(same);
		assert_int_equal(hunk.before.first, kept + deleted);
		assert_int_equal(hunk.after.first, kept + inserted);
		buffer_append(&patched, same);
		assert_int_equal(hunk.after.offset, patched.size);
		buffer_append(&patched, line_range_bytes(after, hunk.after));
		done = hunk.before.offset + hunk.before.size;
		deleted += hunk.before.count;
		inserted += hunk.after.count;
	}
	buffer_append(&patched, bytes_after(before, done));
	assert_true(bytes_equal(buffer_bytes(&patched), after));
	buffer_free(&patched);
	line_diff_free(&diff);
	return deleted + inserted;
}

static void hunks_stand_in_a_consistent_place(void **state)
{
	(void)state;
	static const struct {
		const char *before, *after, *hunks;
	} cases[] = {
		{"", "", ""},
		{"a\n", "a\n", ""},
		{"", "a\nb", "0,0>0,2 "},
		{"a\nb\n", "", "0,2>0,0 "},
		{"a\nb\nc\n", "a\nB\nc\nd\n", "1,1>1,1 3,0>3,1 "},
		{"a\nb", "a\nb\n", "1,1>1,1 "},
		{"a\r\nb\r\n", "a\r\nb\n", "1,1>1,1 "},
		{"a\rb\n", "a\rc\n", "0,1>0,1 "},
		{"x\nx\nx\n", "x\nx\n", "2,1>2,0 "},
		{"1\na\n}\nz\n2\n", "3\na\n}\nb\n}\nz\n4\n", "0,1>0,1 3,0>3,2 4,1>6,1 "},
		{"a\nx\nx\nz\n", "b\nx\nz\n", "0,2>0,1 "},
		{"x\nx\nx\n", "y\nx\nx\n", "0,1>0,1 "},
	};
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const struct bytes before = bytes_of_string(cases[i].before);
		const struct bytes after = bytes_of_string(cases[i].after);
		struct line_diff diff;
		struct buffer shown = {0};
		assert_int_equal(line_diff_compute(before, after, &diff), OK);
		for (size_t h = 0; h < diff.count; h++)
			buffer_printf(&shown, "%zu,%zu>%zu,%zu ", diff.hunks[h].before.first,
				      diff.hunks[h].before.count, diff.hunks[h].after.first,
				      diff.hunks[h].after.count);
		assert_string_equal(buffer_string(&shown), cases[i].hunks);
		(void)checked_cost(before, after);
		buffer_free(&shown);
		line_diff_free(&diff);
	}
}

/* By dynamic programming, for texts whose lines are a letter each. */
static size_t least_cost(struct bytes a, struct bytes b)
{
	size_t cost[SHORT_LINES_MAX + 1][SHORT_LINES_MAX + 1] = {{0}};
	for (size_t x = 0; x <= a.size / 2; x++)
		for (size_t y = 0; y <= b.size / 2; y++)
			if (x == 0 || y == 0)
				cost[x][y] = x + y;
			else if (a.data[2 * x - 2] == b.data[2 * y - 2])
				cost[x][y] = cost[x - 1][y - 1];
			else
				cost[x][y] = 1 + smaller(cost[x - 1][y], cost[x][y - 1]);
	return cost[a.size / 2][b.size / 2];
}

static void invent(struct buffer *text, size_t lines, int letters, unsigned *seed)
{
	buffer_clear(text);
	for (size_t i = 0; i < lines; i++) {
		buffer_append_byte(text, (uint8_t)('a' + rand_r(seed) % letters));
		buffer_append_byte(text, '\n');
	}
}

static void random_texts_get_the_fewest_lines(void **state)
{
	(void)state;
	unsigned seed = 1;
	struct buffer a = {0}, b = {0};
	for (int round = 0; round < 10000; round++) {
		invent(&a, (size_t)rand_r(&seed) % (SHORT_LINES_MAX + 1), 1 + round % 12, &seed);
		invent(&b, (size_t)rand_r(&seed) % (SHORT_LINES_MAX + 1), 1 + round % 12, &seed);
		assert_int_equal(checked_cost(buffer_bytes(&a), buffer_bytes(&b)),
				 least_cost(buffer_bytes(&a), buffer_bytes(&b)));
	}
	buffer_free(&a);
	buffer_free(&b);
}

static void texts_past_the_cost_limit_get_a_valid_diff(void **state)
{
	(void)state;
	static const size_t lines[][2] = {{30000, 30000}, {60000, 40}, {40, 60000}};
	unsigned seed = 2;
	struct buffer a = {0}, b = {0};
	for (size_t i = 0; i < COUNT_OF(lines); i++) {
		invent(&a, lines[i][0], 8, &seed);
		invent(&b, lines[i][1], 8, &seed);
		assert_true(checked_cost(buffer_bytes(&a), buffer_bytes(&b)) <
			    lines[i][0] + lines[i][1]);
	}
	buffer_free(&a);
	buffer_free(&b);
}

static void a_long_text_keeps_scattered_changes_small(void **state)
{
	(void)state;
	struct buffer a = {0}, b = {0};
	for (size_t i = 0; i < 100000; i++) {
		buffer_printf(&a, "%zu\n", i);
		buffer_printf(&b, "%zu\n", i % 50 < 2 ? i ^ 1 : i);
	}
	assert_int_equal(checked_cost(buffer_bytes(&a), buffer_bytes(&b)), 2 * 100000 / 50);
	buffer_free(&a);
	buffer_free(&b);
}

struct countdown {
	struct cancel cancel;
	int left;
};

static enum error count_down(struct cancel *cancel)
{
	return CONTAINER_OF(cancel, struct countdown, cancel)->left-- > 0 ? OK : ERR_INTERRUPTED;
}

static void a_cancelled_diff_fails_and_is_empty(void **state)
{
	(void)state;
	int checks = 0;
	for (enum error error = ERR_INTERRUPTED; error != OK; checks++) {
		struct countdown countdown = {{count_down}, checks};
		struct line_diff diff;
		(void)cancel_set(&countdown.cancel);
		error = line_diff_compute(BYTES("a\nb\nc\nd\n"), BYTES("d\nc\nb\na\n"), &diff);
		(void)cancel_set(NULL);
		assert_int_equal(error, countdown.left < 0 ? ERR_INTERRUPTED : OK);
		assert_int_equal(diff.count > 0, error == OK);
		line_diff_free(&diff);
	}
	assert_true(checks > 10);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(hunks_stand_in_a_consistent_place),
		cmocka_unit_test(random_texts_get_the_fewest_lines),
		cmocka_unit_test(texts_past_the_cost_limit_get_a_valid_diff),
		cmocka_unit_test(a_long_text_keeps_scattered_changes_small),
		cmocka_unit_test(a_cancelled_diff_fails_and_is_empty),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
