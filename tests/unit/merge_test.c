/* A merge keeps the changes of both sides, or says that they conflict. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "fs/text/merge.h"

#undef fail
#include <cmocka.h>

#define CONFLICT NULL

struct merge_case {
	const char *base, *ours, *theirs, *merged;
};

/* The sides may change places. */
static void check(const struct merge_case *cases, size_t count)
{
	struct buffer out = {0};
	for (size_t i = 0; i < 2 * count; i++) {
		const struct merge_case *one = &cases[i / 2];
		const struct bytes sides[2] = {bytes_of_string(one->ours),
					       bytes_of_string(one->theirs)};
		bool conflict;
		assert_int_equal(text_merge(bytes_of_string(one->base), sides[i % 2],
					    sides[1 - i % 2], &out, &conflict),
				 OK);
		if (conflict != (one->merged == CONFLICT))
			fail_msg("case %zu: conflict is %d", i / 2, conflict);
		assert_string_equal(buffer_string(&out), conflict ? "" : one->merged);
	}
	buffer_free(&out);
}

static void separate_and_neighbouring_changes_merge(void **state)
{
	(void)state;
	static const struct merge_case cases[] = {
		{"a\n", "a\n", "", ""},
		{"", "a\n", "a\n", "a\n"},
		{"a\nb\nc\n", "A\nb\nc\n", "a\nb\nC\n", "A\nb\nC\n"},
		{"a\nb\n", "A\nb\n", "a\nB\n", "A\nB\n"},
		{"root\na\n", "root\na\nb\n", "root\n", "root\nb\n"},
		{"a\n", "a\nb\n", "", "b\n"},
		{"a\nb\n", "a\n", "b\n", ""},
		{"a\n", "0\na\n1\n", "A\n", "0\nA\n1\n"},
		{"a\nb\nc\n", "A\nB\nc\n", "a\nb\nc\nd\n", "A\nB\nc\nd\n"},
		{"a\nb\nc\n", "A\nb\nc\nd\n", "A\nb\n", "A\nb\nd\n"},
	};
	check(cases, COUNT_OF(cases));
}

static void overlapping_changes_conflict(void **state)
{
	(void)state;
	static const struct merge_case cases[] = {
		{"a\n", "b\n", "c\n", CONFLICT},
		{"a\n", "b\n", "", CONFLICT},
		{"", "a\n", "b\n", CONFLICT},
		{"a\n", "a\nb\n", "a\nc\n", CONFLICT},
		{"a\n", "a\nb\n", "a\nb\nc\n", CONFLICT},
		{"a\nb\n", "a\nx\nb\n", "", CONFLICT},
		{"a\nb\nc\n", "c\n", "a\n", CONFLICT},
		{"new\n", "old\nnew\n", "old\n", CONFLICT},
	};
	check(cases, COUNT_OF(cases));
}

static void repeated_lines_merge_only_where_the_result_is_certain(void **state)
{
	(void)state;
	static const struct merge_case cases[] = {
		{"z\n}\na\n}\n", "z\n}\na\n}\nb\n}\n", "z\n}\n", "z\n}\nb\n}\n"},
		{"z\na\nu\np\n", "z\na\nu\np\nb\nu\np\n", "z\n", "z\nb\nu\np\n"},
		{"z\n}\na\n}\nb\n}\n", "z\n}\na\n}\n", "z\n}\nb\n}\n", "z\n}\n"},
		{"a\nx\nx\n", "A\nx\nx\n", "a\nx\n", "A\nx\n"},
		{"x\nx\nx\n", "x\nx\n", "x\ny\nx\nx\n", CONFLICT},
		{"x\nx\n", "x\n", "y\nx\n", CONFLICT},
		{"x\n", "x\nx\n", "y\nx\n", CONFLICT},
		{"a\nx\nx\nx\n", "A\nx\nx\n", "a\nx\nx\n", CONFLICT},
		{"a\nx\nx\n", "A\nx\nx\nx\n", "a\nx\nx\nx\n", CONFLICT},
	};
	check(cases, COUNT_OF(cases));
}

static void line_ends_are_kept_and_never_mixed_or_lost(void **state)
{
	(void)state;
	static const struct merge_case cases[] = {
		{"a\nb", "A\nb", "a\nB", "A\nB"},
		{"a\nb", "A\nb", "a\nb\n", "A\nb\n"},
		{"a\nb\n", "a\nb\nc", "a\n", "a\nc"},
		{"a\n", "a\nb\n", "a", CONFLICT},
		{"a\r\nb\r\n", "a\r\nb\r\nc\r\n", "a\r\n", "a\r\nc\r\n"},
		{"a\r\n", "a\r\nb\r\n", "a\n", CONFLICT},
		{"a\r\nb\n", "A\r\nb\n", "a\r\nB\n", "A\r\nB\n"},
	};
	check(cases, COUNT_OF(cases));
}

static void binary_texts_merge_only_if_one_side_is_unchanged(void **state)
{
	(void)state;
	assert_false(text_is_binary((struct bytes){0}));
	assert_false(text_is_binary(BYTES("\xff\x01")));
	assert_true(text_is_binary(BYTES("a\0")));
	const struct bytes base = BYTES("a\n\0\nc\n"), ours = BYTES("A\n\0\nc\n");
	struct buffer out = {0};
	bool conflict;
	assert_int_equal(text_merge(base, ours, BYTES("a\n\0\nC\n"), &out, &conflict), OK);
	assert_true(conflict);
	assert_int_equal(text_merge(base, ours, base, &out, &conflict), OK);
	assert_false(conflict);
	assert_true(bytes_equal(buffer_bytes(&out), ours));
	buffer_free(&out);
}

/* Each line is left alone, or is replaced or deleted by one side. */
static void random_changes_to_different_lines_all_merge(void **state)
{
	(void)state;
	unsigned seed = 1;
	for (int round = 0; round < 5000; round++) {
		struct buffer texts[4] = {{0}}; /* ours, theirs, base, merged */
		for (int line = rand_r(&seed) % 12; line >= 0; line--) {
			const size_t side = (size_t)rand_r(&seed) % 2;
			const bool changes = rand_r(&seed) % 2 == 0;
			const int added = rand_r(&seed) % 3;
			for (size_t t = 0; t < COUNT_OF(texts); t++) {
				const bool changed = changes && (t == side || t == 3);
				if (!changed)
					buffer_printf(&texts[t], "%d\n", line);
				for (int i = 0; changed && i < added; i++)
					buffer_printf(&texts[t], "%d.%d\n", line, i);
			}
		}
		const struct merge_case one = {buffer_string(&texts[2]), buffer_string(&texts[0]),
					       buffer_string(&texts[1]), buffer_string(&texts[3])};
		check(&one, 1);
		for (size_t t = 0; t < COUNT_OF(texts); t++)
			buffer_free(&texts[t]);
	}
}

/* Among repeated lines a merge may conflict, but not depend on the order of its sides. */
static void random_repeated_lines_merge_alike_from_either_side(void **state)
{
	(void)state;
	unsigned seed = 2;
	size_t clean = 0;
	struct buffer out = {0};
	for (int round = 0; round < 10000; round++) {
		char texts[3][16] = {{0}};
		for (size_t t = 0; t < 3; t++)
			for (int i = rand_r(&seed) % 15; i >= 0; i--)
				texts[t][i] = "ab\n\n\n"[rand_r(&seed) % 5];
		bool conflict;
		assert_int_equal(text_merge(bytes_of_string(texts[0]), bytes_of_string(texts[1]),
					    bytes_of_string(texts[2]), &out, &conflict),
				 OK);
		const struct merge_case one = {texts[0], texts[1], texts[2],
					       conflict ? CONFLICT : buffer_string(&out)};
		check(&one, 1);
		clean += !conflict;
	}
	assert_true(clean > 100);
	buffer_free(&out);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(separate_and_neighbouring_changes_merge),
		cmocka_unit_test(overlapping_changes_conflict),
		cmocka_unit_test(repeated_lines_merge_only_where_the_result_is_certain),
		cmocka_unit_test(line_ends_are_kept_and_never_mixed_or_lost),
		cmocka_unit_test(binary_texts_merge_only_if_one_side_is_unchanged),
		cmocka_unit_test(random_changes_to_different_lines_all_merge),
		cmocka_unit_test(random_repeated_lines_merge_alike_from_either_side),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
