/*
 * Seeded fuzzing of what reads typed text and names. Each input lies in an allocation of its exact
 * size, so that reading past it is caught. SEED and ROUNDS come from the environment.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>
#undef fail /* the product has its own */

#include "fs/text/escape.h"
#include "fs/text/json.h"
#include "fs/text/limits.h"
#include "fs/text/number.h"
#include "fs/text/paths.h"
#include "fs/text/revision.h"
#include "fs/text/timestamp.h"

struct fuzzer {
	unsigned short random[3];
	int64_t rounds;
	struct mvcc *mvcc;
	struct buffer text; /* scratch space for a check */
	struct buffer back;
	uint64_t accepted; /* inputs that got past the parser, so that the check meant something */
};

static int64_t setting(const char *name, int64_t otherwise)
{
	const char *text = getenv(name);
	if (text != NULL)
		assert_int_equal(integer_parse(bytes_of_string(text), &otherwise), OK);
	return otherwise;
}

static int start(void **state)
{
	struct fuzzer *fuzzer = calloc(1, sizeof *fuzzer);
	assert_non_null(fuzzer);
	const int64_t seed = setting("SEED", 1);
	memcpy(fuzzer->random, &seed, sizeof fuzzer->random);
	fuzzer->rounds = setting("ROUNDS", 20000);
	const struct mvcc_config config = {.store = {.path = STORE_IN_MEMORY, .create = true}};
	assert_int_equal(mvcc_open(&config, &fuzzer->mvcc), OK);
	*state = fuzzer;
	return setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
}

static int stop(void **state)
{
	struct fuzzer *fuzzer = *state;
	assert_int_equal(mvcc_close(fuzzer->mvcc), OK);
	buffer_free(&fuzzer->text);
	buffer_free(&fuzzer->back);
	free(fuzzer);
	return 0;
}

static size_t below(struct fuzzer *fuzzer, size_t bound)
{
	return bound > 0 ? (size_t)nrand48(fuzzer->random) % bound : 0;
}

/* Strings pieces together, which `|` parts, and spoils some of them. */
static void invent(struct fuzzer *fuzzer, struct bytes pieces, struct buffer *input)
{
	for (size_t count = 1 + below(fuzzer, 1 + below(fuzzer, 8)); count > 0; count--) {
		size_t start = below(fuzzer, pieces.size);
		while (start > 0 && pieces.data[start - 1] != '|')
			start--;
		const struct bytes rest = bytes_after(pieces, start);
		for (size_t times = below(fuzzer, 100) == 0 ? 100 : 1; times > 0; times--)
			buffer_append(input, bytes_of(rest.data, bytes_find(rest, '|')));
	}
	assert_int_equal(buffer_status(input), OK);
	if (input->data == NULL)
		return;
	if (below(fuzzer, 4) == 0)
		input->data[below(fuzzer, input->size)] = (uint8_t)below(fuzzer, 256);
	if (below(fuzzer, 8) == 0)
		input->size = 1 + below(fuzzer, input->size);
}

static void fuzz(struct fuzzer *fuzzer, struct bytes pieces,
		 void (*check)(struct fuzzer *, struct bytes))
{
	struct buffer input = {0};
	for (int64_t round = 0; round < fuzzer->rounds; round++) {
		buffer_clear(&input);
		buffer_clear(&fuzzer->text);
		buffer_clear(&fuzzer->back);
		invent(fuzzer, pieces, &input);
		if (input.data == NULL || input.size == 0)
			continue;
		void *exact = malloc(input.size);
		assert_non_null(exact);
		memcpy(exact, input.data, input.size);
		check(fuzzer, bytes_of(exact, input.size));
		free(exact);
	}
	buffer_free(&input);
	assert_true(fuzzer->accepted > (uint64_t)fuzzer->rounds / 100);
}

static bool has_control(struct bytes text)
{
	for (size_t i = 0; i < text.size; i++)
		if (text.data[i] < ' ' || text.data[i] == 0x7f)
			return true;
	return false;
}

/* A refusal comes with an error message of its own, on one line. */
static bool is_accepted(struct fuzzer *fuzzer, enum error error)
{
	const char *sentence = error_message(error);
	fuzzer->accepted += error == OK;
	if (error != OK) {
		assert_string_not_equal(sentence, strerror(errno_of(error)));
		assert_false(has_control(bytes_of_string(sentence)));
	}
	error_clear();
	return error == OK;
}

static void check_numbers(struct fuzzer *fuzzer, struct bytes input)
{
	int64_t number;
	uint64_t size;
	if (is_accepted(fuzzer, integer_parse(input, &number))) {
		buffer_append(&fuzzer->text, text_trim(input));
		assert_int_equal(number, strtoll(buffer_string(&fuzzer->text), NULL, 10));
	}
	if (integer_of_name(input, &number)) {
		buffer_printf(&fuzzer->back, "%jd", number);
		assert_true(bytes_equal(input, buffer_bytes(&fuzzer->back)));
	}
	if (is_accepted(fuzzer, duration_parse(input, &number)))
		assert_true(number >= 0);
	if (is_accepted(fuzzer, size_parse(input, &size)))
		assert_true(size <= INT64_MAX);
}

static void numbers_are_right_or_refused(void **state)
{
	fuzz(*state,
	     BYTES("0|1|90|9223372036854775807|9223372036854775808|.|.5|-|+| |\r\n|s|m|h|d|w|ms|"
		   "minutes|K|MiB|GB|E|\xef\xbb\xbf|1h30m|512M"),
	     check_numbers);
}

static void check_revision(struct fuzzer *fuzzer, struct bytes input)
{
	struct revision_spec spec;
	struct revision_spec again[2];
	int64_t revision;
	is_accepted(fuzzer, revision_parse_range(input, again));
	const bool is_tag = is_accepted(fuzzer, tag_name_check(input));
	if (!is_accepted(fuzzer, revision_parse(input, &spec))) {
		assert_false(is_tag);
		return;
	}
	assert_true(!is_tag || bytes_equal(spec.tag, input));
	if (is_accepted(fuzzer, revision_resolve(fuzzer->mvcc, &spec, &revision)))
		assert_int_equal(revision, 1);
	revision_format(&spec, &fuzzer->text);
	if (spec.kind == REVISION_TAG && !is_tag)
		return;
	assert_int_equal(revision_parse(buffer_bytes(&fuzzer->text), again), OK);
	assert_int_equal(again->kind, spec.kind);
	assert_int_equal(again->number, spec.number);
	assert_true(bytes_equal(again->tag, spec.tag));
	timestamp_format(spec.number, &fuzzer->back);
	if (spec.kind == REVISION_TIME && fuzzer->back.size > 1) {
		assert_int_equal(timestamp_parse(buffer_bytes(&fuzzer->back), 0, &revision), OK);
		assert_int_equal(revision, spec.number);
	}
}

#define REVISION_PIECES                                                                            \
	"2026-12-21|2026-10-25 02:30|0000-01-01|9999-12-31T23:59:60|T10:00| 10:00|:05|.123|Z|"     \
	"+01:00|-2359|@|@1797850000|-|5|99999999999|m| minutes| ago|-ago|5m-ago|latest|now|v1|..|" \
	"03/04/2026| |today|yesterday|an hour|a-day| PM| CET|Mon Dec 21 11:00:00| 2026|"           \
	"Mon, 21 Dec 2026|@GMT-2026.12.21-15.41.18|@rev/|@tag/|@at/|/"

static void a_revision_reads_back_from_its_portable_form(void **state)
{
	fuzz(*state, BYTES(REVISION_PIECES), check_revision);
}

static enum next_word any_words(const struct words *words)
{
	(void)words;
	return NEXT_WORD_OPTIONAL;
}

static void check_line(struct fuzzer *fuzzer, struct bytes input)
{
	struct words words = {0};
	struct revision_spec spec;
	size_t used;
	for (struct bytes rest = input, line; text_next_line(&rest, &line);)
		if (is_accepted(fuzzer, words_split_by(any_words, line, &words)) &&
		    words.count > 0 &&
		    is_accepted(fuzzer,
				revision_parse_words(words.word, words.count, &spec, &used)))
			assert_in_range(used, 1, words.count);
	escape_c_quoted(input, &fuzzer->text);
	assert_int_equal(words_split_by(any_words, buffer_bytes(&fuzzer->text), &words), OK);
	assert_true(words.count == 1 && bytes_equal(words.word[0], input));
	words_free(&words);
}

static void any_word_survives_quoting(void **state)
{
	fuzz(*state,
	     BYTES(REVISION_PIECES "|\"|'|\\|\\n|\\x4|\\377|\\ |#|\r\n|\t|\xef\xbb\xbf|\0|restore |"
				   "\"a b\" |'c' "),
	     check_line);
}

static void check_escapes(struct fuzzer *fuzzer, struct bytes input)
{
	escape_c(input, &fuzzer->text);
	assert_false(has_control(buffer_bytes(&fuzzer->text)));
	unescape_c(buffer_bytes(&fuzzer->text), &fuzzer->back);
	assert_true(bytes_equal(buffer_bytes(&fuzzer->back), input));

	/* Jansson has a UTF-8 check of its own. */
	json_t *strict = json_stringn((const char *)input.data, input.size);
	json_t *shown = json_string(SHOWN(input));
	json_t *object = json_object();
	assert_non_null(shown);
	assert_true(json_put_bytes(object, "text", input));
	assert_int_equal(json_object_size(object), strict != NULL ? 1 : 2);
	assert_true(strict == NULL || json_equal(strict, json_object_get(object, "text")));
	buffer_clear(&fuzzer->back);
	json_append_text(object, &fuzzer->back);
	json_t *read = json_loads(buffer_string(&fuzzer->back), JSON_ALLOW_NUL, NULL);
	assert_true(json_equal(read, object));
	fuzzer->accepted += strict != NULL;
	json_t *const made[] = {strict, shown, object, read};
	for (size_t i = 0; i < COUNT_OF(made); i++)
		json_decref(made[i]);
}

static void any_bytes_survive_escaping(void **state)
{
	fuzz(*state,
	     BYTES("a|\\|n|0|\n|\0|\033|\"|é|€|\xf0\x9f\x92\xbe|\xc0\x80|\xed\xa0\x80|\xc2\x9b|"
		   "\xf4\x90\x80\x80|\xe2\x80|\xff"),
	     check_escapes);
}

#define NAME_PIECES "/|/|/|a|b|.|..|@%|%2F|%00|%2E|%|%~|@rev|@value|@bare|\0|\n| |\xff|longish"

/* A name that stands for a component is that component's only name. */
static void check_name(struct fuzzer *fuzzer, struct bytes name)
{
	const bool in_root = below(fuzzer, 2) == 0;
	if (bytes_find(name, '/') < name.size ||
	    component_of_name(fuzzer->mvcc, NULL, name, in_root, &fuzzer->text) != OK)
		return;
	fuzzer->accepted++;
	name_of_component(buffer_bytes(&fuzzer->text), in_root, &fuzzer->back);
	assert_true(bytes_equal(buffer_bytes(&fuzzer->back), name));
}

static void no_component_has_two_names(void **state)
{
	fuzz(*state, BYTES(NAME_PIECES "|@%|@%|@%.|@%%40rev|@%%40value|@%a|%2e"), check_name);
}

static void check_key(struct fuzzer *fuzzer, struct bytes key)
{
	const struct bytes prefixes[] = {BYTES("/"), BYTES(""), BYTES("/a/")};
	const struct bytes prefix = prefixes[below(fuzzer, COUNT_OF(prefixes))];
	struct path_keys keys = {0};
	(void)path_keys_parse(fuzzer->mvcc, prefix, key, &keys); /* as if it were typed */
	path_keys_free(&keys);
	if (!path_of_key(prefix, key, &fuzzer->text))
		return;
	const struct bytes path = buffer_bytes(&fuzzer->text);
	assert_int_equal(bytes_find(path, '\0'), path.size);
	for (size_t at = 0; at < path.size; at += bytes_find(bytes_after(path, at), '/') + 1)
		assert_in_range(bytes_find(bytes_after(path, at), '/'), 1, NAME_SIZE_MAX);

	/* A shortened name is found among the keys. */
	const struct operation put = {.kind = OPERATION_PUT, .range.key = key};
	const struct change change = {.operations = &put, .operation_count = 1};
	struct outcome outcome;
	if (key.size > NAME_SIZE_MAX / 3 - 2)
		assert_int_equal(mvcc_apply(fuzzer->mvcc, &change, &outcome), OK);
	keys = (struct path_keys){0};
	assert_int_equal(path_keys_parse(fuzzer->mvcc, prefix, path, &keys), OK);
	assert_true(bytes_equal(buffer_bytes(bytes_ends_with(key, '/') ? &keys.below : &keys.file),
				key));
	assert_true(path_keys_hold(&keys, key));
	path_keys_free(&keys);
	fuzzer->accepted++;
}

static void a_key_is_reached_through_its_path(void **state)
{
	fuzz(*state, BYTES(NAME_PIECES "|/a/"), check_key);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(numbers_are_right_or_refused, start, stop),
		cmocka_unit_test_setup_teardown(a_revision_reads_back_from_its_portable_form, start,
						stop),
		cmocka_unit_test_setup_teardown(any_word_survives_quoting, start, stop),
		cmocka_unit_test_setup_teardown(any_bytes_survive_escaping, start, stop),
		cmocka_unit_test_setup_teardown(no_component_has_two_names, start, stop),
		cmocka_unit_test_setup_teardown(a_key_is_reached_through_its_path, start, stop),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
