/* What revfs kv reads: quoted strings, command lines and transactions. FUZZ_SEED, FUZZ_ROUNDS. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>
#undef fail /* the product has its own */

#include "fs/cli/kv/quote.h"
#include "fs/cli/kv/request.h"
#include "fs/cli/kv/txn_script.h"

#define SAMPLE                                                                                     \
	"mod(\"a\") > \"5\"\nvalue(\"b\\x00\") != \"x y\"\nlease(\"c\") = \"-1f\"\n\n"             \
	"put a 'one two' --lease=7 --prev-kv\nget a z --sort-by MODIFY --limit 2\n\n"              \
	"del \"\\xff\" --prefix\n\n"

static void assert_bytes(struct bytes got, struct bytes want)
{
	assert_int_equal(got.size, want.size);
	assert_true(bytes_equal(got, want));
}

static enum error read_script(struct bytes text, struct buffer *txn)
{
	struct kv_script script = {0};
	enum error error = kv_script_add(&script, text);
	if (error == OK)
		error = kv_script_finish(&script);
	assert_int_equal(buffer_set(txn, buffer_bytes(&script.txn)), OK);
	kv_script_free(&script);
	return error;
}

static void strings_are_quoted_as_go_quotes_them(void **state)
{
	(void)state;
	const struct bytes cases[][2] = {
		{BYTES(""), BYTES("\"\"")},
		{BYTES("a \"b\" \\ \n\t\a\0\x7f"),
		 BYTES("\"a \\\"b\\\" \\\\ \\n\\t\\a\\x00\\x7f\"")},
		{BYTES("é日😀"), BYTES("\"é日😀\"")},
		{BYTES("\xc2\xa0\xe2\x80\x8b\xf3\xb0\x80\x80"),
		 BYTES("\"\\u00a0\\u200b\\U000f0000\"")},
		{BYTES("\xc0\x80\xed\xa0\x80\xe6\x97"),
		 BYTES("\"\\xc0\\x80\\xed\\xa0\\x80\\xe6\\x97\"")},
	};
	struct buffer out = {0};
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		buffer_clear(&out);
		quote_append(cases[i][0], &out);
		assert_bytes(buffer_bytes(&out), cases[i][1]);
	}
	buffer_free(&out);
}

static void only_the_escapes_of_go_are_read(void **state)
{
	(void)state;
	struct buffer out = {0};
	struct bytes text = BYTES("\"\\101\\x4A\\u00e9\\v\" rest");
	assert_int_equal(quote_read(&text, &out), OK);
	assert_bytes(buffer_bytes(&out), BYTES("AJé\v"));
	assert_bytes(text, BYTES(" rest"));
	const char *const wrong[] = {"a",	  "\"a",       "\"\\",	      "\"\\q\"",
				     "\"\\x4\"",  "\"\\400\"", "\"\\ud800\"", "\"\\U00110000\"",
				     "\"\\8aa\"", "`a"};
	for (size_t i = 0; i < COUNT_OF(wrong); i++) {
		text = bytes_of_string(wrong[i]);
		assert_int_equal(quote_read(&text, &out), ERR_INVALID);
	}
	buffer_free(&out);
}

static void a_lease_id_reads_back_as_it_is_printed(void **state)
{
	(void)state;
	const int64_t ids[] = {0, 0x77, -0x4d, INT64_MAX, INT64_MIN};
	int64_t id = 0;
	for (size_t i = 0; i < COUNT_OF(ids); i++) {
		const struct lease_name name = lease_name_of(ids[i]);
		assert_int_equal(lease_name_parse(bytes_of_string(name.text), &id), OK);
		assert_int_equal(id, ids[i]);
	}
	assert_string_equal(lease_name_of(-0x4d).text, "-00000000000004d");
	const char *const wrong[] = {"", "-", "0x1", "g", "8000000000000000", "10000000000000001"};
	for (size_t i = 0; i < COUNT_OF(wrong); i++)
		assert_int_equal(lease_name_parse(bytes_of_string(wrong[i]), &id), ERR_INVALID);
}

static void a_transaction_becomes_the_request_that_it_spells(void **state)
{
	(void)state;
	struct buffer packed = {0};
	void *message = NULL;
	assert_int_equal(read_script(BYTES(SAMPLE), &packed), OK);
	assert_int_equal(wire_read(&etcd__txn_request__descriptor, buffer_bytes(&packed), &message),
			 OK);
	const Etcd__TxnRequest *txn = message;
	assert_true(txn->n_compare == 3 && txn->n_success == 2 && txn->n_failure == 1);
	assert_int_equal(txn->compare[0]->target, ETCD__COMPARE__TARGET__MOD);
	assert_int_equal(txn->compare[0]->result, ETCD__COMPARE__RESULT__GREATER);
	assert_int_equal(txn->compare[0]->mod_revision, 5);
	assert_bytes(bytes_of_binary(txn->compare[1]->key), BYTES("b\0"));
	assert_bytes(bytes_of_binary(txn->compare[1]->value), BYTES("x y"));
	assert_int_equal(txn->compare[2]->lease, -0x1f);
	assert_bytes(bytes_of_binary(txn->success[0]->put->value), BYTES("one two"));
	assert_true(txn->success[0]->put->lease == 7 && txn->success[0]->put->prev_kv);
	assert_int_equal(txn->success[1]->range->sort_target, ETCD__RANGE_REQUEST__TARGET__MOD);
	assert_bytes(bytes_of_binary(txn->failure[0]->delete_range->range_end), BYTES("\0"));
	rpc_free(message);
	buffer_free(&packed);
}

static void a_transaction_is_taken_as_people_type_it(void **state)
{
	(void)state;
	const char *const spellings[] = {
		"mod(\"a\") = \"1\"\n\nput a b\n\n\n",
		"\xef\xbb\xbfmod(\"a\") = \"1\"\r\n\r\nput a b\r\n\r\n\r\n",
		"mod(\"a\") = \"1\"\r\rput a b\r\r\r",
		"# why\n  M ( \"a\" )==1 \n \t\n# what\n\tPUT  \"a\"  'b' \n\n",
		"mod(\"a\") = \"1\"\n\nput a b\n",
		"mod(\"a\") = \"1\"\r\n\r\nput a b",
		"mod(\"a\") = \"1\" # it's new\n\nput a b # it's \"b\n# the end",
		"mod(\"a\") = 1 #\n\nput a b #\n",
		"mod(`a`) = `1`\n\nput -- a b\n\n\n\n\n",
	};
	struct buffer first = {0};
	struct buffer other = {0};
	assert_int_equal(read_script(bytes_of_string(spellings[0]), &first), OK);
	for (size_t i = 1; i < COUNT_OF(spellings); i++) {
		assert_int_equal(read_script(bytes_of_string(spellings[i]), &other), OK);
		assert_bytes(buffer_bytes(&other), buffer_bytes(&first));
	}
	buffer_free(&first);
	buffer_free(&other);
}

static void a_malformed_transaction_names_its_line_and_the_cause(void **state)
{
	(void)state;
	const char *const cases[][2] = {
		{"put a b\n\n\n", "line 1: expected a compare"},
		{"size(\"a\") = \"1\"\n", "line 1: cannot compare 'size'"},
		{"mod(a) = \"1\"\n", "line 1: expected a string in double quotes"},
		{"mod(\"\") = \"1\"\n", "line 1: a key cannot be empty"},
		{"mod(\"a\") >= \"1\"\n", "line 1: a compare has no >="},
		{"val(\"a\") = \"1\" or\n", "line 1: unexpected 'or'"},
		{"c(\"a\") = 0\nm(\"a\") = \"x\"\n", "line 2: "},
		{"\nmod(\"a\") = \"1\"\n", "line 2: a compare must come before"},
		{"\nput a b\nset a b\n", "line 3: 'set' is not one of get, put and del"},
		{"\nput a\n", "line 2: put needs either a value"},
		{"\nput a two words\n", "line 2: unexpected argument 'words'"},
		{"\nput a \"b\n", "line 2: a quoted string has no closing"},
		{"\n\nget a --prefx\n", "line 3: unknown flag --prefx (did you mean --prefix?)"},
		{"\nget a -w json\n", "line 2: --write-out does not go with get"},
		{"\nput a 1\nput b 1\nput a 2\n\n\n", "line 4: duplicate key: line 2 writes 'a'"},
		{"\nget a\n\nput ab 1\ndel a --prefix\n\n", "line 5: duplicate key: line 4"},
		{"m(\"a\") = 1\n\n", "line 3: the input ends before any request"},
		{"", "line 1: the input ends among the compares"},
		{"\nput a \"cut sho", "line 2: a quoted string has no closing"},
		{"\nput a # no value\n", "line 2: put needs either a value"},
		{"\ndel a #b --prefx\n", "line 2: unknown flag --prefx"},
		{"\n\n\nput a 1\n", "line 4: this follows the third blank line"},
		{"\xff\xfem", "line 1: the input looks like UTF-16"},
	};
	struct buffer txn = {0};
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const enum error error = read_script(bytes_of_string(cases[i][0]), &txn);
		char start[128];
		(void)snprintf(start, strlen(cases[i][1]) + 1, "%s", error_message(error));
		assert_string_equal(start, cases[i][1]);
	}
	buffer_free(&txn);
}

static long setting(const char *name, long otherwise)
{
	const char *text = getenv(name);
	return text != NULL ? strtol(text, NULL, 10) : otherwise;
}

static size_t below(unsigned *seed, size_t limit)
{
	return limit > 0 ? (size_t)rand_r(seed) % limit : 0;
}

/* Replaces a few short stretches of `sample` with tokens and bytes, in memory of the exact size. */
static struct bytes mutate(unsigned *seed, struct bytes sample)
{
	static const char *const tokens[] = {"\"",
					     "'",
					     "`",
					     "\\",
					     "\\x",
					     "\\u12",
					     "\n",
					     "\r",
					     " ",
					     "--",
					     " -- ",
					     "-",
					     "=",
					     "(",
					     ")",
					     "-w",
					     " --rev ",
					     " -i",
					     " lease ",
					     " --from-key",
					     "watch ",
					     "\xf0\x9f",
					     "#",
					     "\"\"",
					     "99999999999999999999",
					     " --ignore-value"};
	struct buffer text = {0};
	for (size_t edits = 1 + below(seed, 3); edits > 0; edits--) {
		const size_t kept = below(seed, sample.size + 1);
		buffer_append(&text, bytes_of(sample.data, kept));
		sample = bytes_after(sample, kept);
		sample = bytes_after(sample, below(seed, 1 + (sample.size < 4 ? sample.size : 4)));
		if (below(seed, 3) == 0)
			buffer_append_byte(&text, (uint8_t)below(seed, 256));
		else
			buffer_append(&text,
				      bytes_of_string(tokens[below(seed, COUNT_OF(tokens))]));
	}
	if (below(seed, 8) != 0)
		buffer_append(&text, sample);
	assert_int_equal(buffer_status(&text), OK);
	void *exact = realloc(text.data, text.size > 0 ? text.size : 1);
	assert_non_null(exact);
	return bytes_of(exact, text.size);
}

static void a_fuzzed_transaction_is_well_formed_or_names_a_line(void **state)
{
	(void)state;
	unsigned seed = (unsigned)setting("FUZZ_SEED", 1);
	const long rounds = setting("FUZZ_ROUNDS", 20000);
	long taken = 0;
	struct buffer txn = {0};
	for (long round = 0; round < rounds; round++) {
		const struct bytes text = mutate(&seed, BYTES(SAMPLE));
		void *message = NULL;
		error_clear();
		const enum error error = read_script(text, &txn);
		if (error == OK)
			assert_int_equal(wire_read(&etcd__txn_request__descriptor,
						   buffer_bytes(&txn), &message),
					 OK);
		else
			assert_memory_equal(error_message(error), "line ", 5);
		taken += error == OK;
		rpc_free(message);
		free((void *)text.data);
	}
	assert_true(taken > 0 && taken < rounds);
	buffer_free(&txn);
}

static enum error read_line(struct bytes text, struct kv_words *words, struct buffer *payload)
{
	struct kv_line line;
	buffer_clear(payload);
	TRY(kv_words_split(text, words));
	TRY(kv_line_parse(words->word, words->count, FROM_ARGUMENTS, &line));
	assert_true(line.operands + line.operand_count + line.command_size <=
		    words->word + words->count);
	return line.action == KV_WATCH ? kv_watch_request(&line, payload)
				       : kv_txn_add_line(&line, BLOCK_SUCCESS, payload);
}

static void a_fuzzed_command_line_is_taken_or_refused_in_one_line(void **state)
{
	(void)state;
	const struct bytes samples[] = {
		BYTES("-w json get a --prefix=true --limit=3 --order descend --hex"),
		BYTES("put --lease 1f -- a -b"),
		BYTES("watch a b --rev 4 --prev-kv -- echo x"),
		BYTES("lease timetolive 1f --keys -wfields"),
	};
	unsigned seed = (unsigned)setting("FUZZ_SEED", 1);
	const long rounds = setting("FUZZ_ROUNDS", 20000);
	long taken = 0;
	struct kv_words words = {0};
	struct buffer payload = {0};
	for (long round = 0; round < rounds; round++) {
		const struct bytes text = mutate(&seed, samples[below(&seed, COUNT_OF(samples))]);
		const enum error error = read_line(text, &words, &payload);
		assert_true(error == OK || error == ERR_INVALID || error == ERR_RANGE);
		assert_true(error == OK ? payload.size > 0
					: !strpbrk(error_message(error), "\n\r\033"));
		taken += error == OK;
		free((void *)text.data);
	}
	assert_true(taken > 0 && taken < rounds);
	kv_words_free(&words);
	buffer_free(&payload);
}

static void any_bytes_read_back_from_their_quoted_form_however_it_was_cut(void **state)
{
	(void)state;
	unsigned seed = (unsigned)setting("FUZZ_SEED", 1);
	struct buffer whole = {0};
	struct buffer other = {0};
	for (long round = setting("FUZZ_ROUNDS", 20000) / 10; round > 0; round--) {
		const struct bytes raw = mutate(&seed, BYTES("é日😀\xc2\xa0\xe2\x80\x8b\xff"));
		buffer_clear(&whole);
		quote_append(raw, &whole);
		assert_int_equal(buffer_set(&other, BYTES("\"")), OK);
		const size_t taken = quote_append_part(bytes_of(raw.data, below(&seed, raw.size)),
						       false, &other);
		(void)quote_append_part(bytes_after(raw, taken), true, &other);
		buffer_append_byte(&other, '"');
		assert_bytes(buffer_bytes(&other), buffer_bytes(&whole));

		struct bytes quoted = buffer_bytes(&whole);
		buffer_clear(&other);
		assert_int_equal(quote_read(&quoted, &other), OK);
		assert_int_equal(quoted.size, 0);
		assert_bytes(buffer_bytes(&other), raw);
		free((void *)raw.data);
	}
	buffer_free(&whole);
	buffer_free(&other);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(strings_are_quoted_as_go_quotes_them),
		cmocka_unit_test(only_the_escapes_of_go_are_read),
		cmocka_unit_test(a_lease_id_reads_back_as_it_is_printed),
		cmocka_unit_test(a_transaction_becomes_the_request_that_it_spells),
		cmocka_unit_test(a_transaction_is_taken_as_people_type_it),
		cmocka_unit_test(a_malformed_transaction_names_its_line_and_the_cause),
		cmocka_unit_test(a_fuzzed_transaction_is_well_formed_or_names_a_line),
		cmocka_unit_test(a_fuzzed_command_line_is_taken_or_refused_in_one_line),
		cmocka_unit_test(any_bytes_read_back_from_their_quoted_form_however_it_was_cut),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
