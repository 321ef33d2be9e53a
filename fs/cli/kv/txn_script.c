/* A transaction as etcdctl reads it: compares, success requests and failure requests. */
#include "fs/cli/kv/txn_script.h"

#include <stdlib.h>

#include "fs/cli/kv/input.h"
#include "fs/cli/kv/quote.h"
#include "fs/cli/kv/request.h"
#include "fs/text/escape.h"
#include "fs/text/number.h"
#include "fs/text/scan.h"
#include "fs/text/words.h"

#define COMPARE_EXAMPLE "as in mod(\"key\") > \"0\""

static bool take(struct bytes *text, const char *token)
{
	*text = text_trim(*text);
	if (!bytes_has_prefix(*text, bytes_of_string(token)))
		return false;
	*text = text_trim(bytes_after(*text, strlen(token)));
	return true;
}

static enum error read_target(struct bytes *text, Etcd__Compare *compare)
{
	/* The index of each name is its number in etcd's protocol. */
	static const char *const names[][2] = {
		{"version", "ver"}, {"create", "c"},	{"mod", "m"},
		{"value", "val"},   {"lease", "lease"},
	};
	const struct bytes name = scan_letters(text);
	if (!take(text, "("))
		return fail(ERR_INVALID, "expected a compare, " COMPARE_EXAMPLE
					 ", or a blank line before the requests");
	for (unsigned i = 0; i < COUNT_OF(names); i++)
		if (text_is(name, names[i][0]) || text_is(name, names[i][1])) {
			compare->target = (Etcd__Compare__Target)i;
			compare->operand_case =
				(Etcd__Compare__OperandCase)(ETCD__COMPARE__OPERAND_VERSION + i);
			return OK;
		}
	return fail(ERR_INVALID,
		    "cannot compare '%s'; there are version, create, mod, value and lease",
		    SHOWN(name));
}

static enum error read_relation(struct bytes *text, Etcd__Compare *compare)
{
	if (!take(text, ")"))
		return fail(ERR_INVALID, "expected ) after the key, " COMPARE_EXAMPLE);
	if (take(text, ">=") || take(text, "<="))
		return fail(ERR_INVALID,
			    "a compare has no >= or <=; use > or < and the next number");
	if (take(text, "!="))
		compare->result = ETCD__COMPARE__RESULT__NOT_EQUAL;
	else if (take(text, "==") || take(text, "="))
		compare->result = ETCD__COMPARE__RESULT__EQUAL;
	else if (take(text, ">"))
		compare->result = ETCD__COMPARE__RESULT__GREATER;
	else if (take(text, "<"))
		compare->result = ETCD__COMPARE__RESULT__LESS;
	else
		return fail(ERR_INVALID, "a compare's relation is one of =, !=, < and >");
	return OK;
}

/* A number may go without its quotes. */
static enum error read_operand(struct bytes text, struct buffer *storage, Etcd__Compare *compare)
{
	const bool is_value = compare->target == ETCD__COMPARE__TARGET__VALUE;
	if (is_value || bytes_has_prefix(text, BYTES("\"")) || bytes_has_prefix(text, BYTES("`"))) {
		TRY(quote_read(&text, storage));
		text = text_trim(text);
		if (text.size > 0 && text.data[0] != '#')
			return fail(ERR_INVALID, "unexpected '%s' after a compare", SHOWN(text));
		text = buffer_bytes(storage);
	} else {
		text = text_trim(bytes_of(text.data, bytes_find(text, '#')));
	}
	if (compare->target == ETCD__COMPARE__TARGET__LEASE)
		return lease_name_parse(text, &compare->lease);
	if (!is_value)
		return integer_parse(text,
				     &compare->version); /* the numeric operands are one union */
	compare->value = binary_of_bytes(text);
	return OK;
}

static enum error read_compare(struct bytes text, struct buffer *key, struct buffer *operand,
			       Etcd__Compare *compare)
{
	TRY(read_target(&text, compare));
	TRY(quote_read(&text, key));
	TRY(wire_check_key(buffer_bytes(key)));
	compare->key = binary_of_bytes(buffer_bytes(key));
	TRY(read_relation(&text, compare));
	return read_operand(text, operand, compare);
}

static enum error add_compare(struct kv_script *script, struct bytes text)
{
	Etcd__Compare compare = ETCD__COMPARE__INIT;
	struct buffer key = {0};
	struct buffer operand = {0};
	const enum error error = read_compare(text, &key, &operand, &compare);
	if (error == OK)
		kv_txn_add_compare(&compare, &script->txn);
	buffer_free(&key);
	buffer_free(&operand);
	return error;
}

static enum error add_request(void *context, struct bytes text)
{
	struct kv_script *script = context;
	struct bytes arguments = text;
	if (scan_letters(&arguments).size > 0 && scan_one_of(&arguments, "(") != 0)
		return fail(ERR_INVALID, "a compare must come before the first blank line");
	TRY(kv_words_split(text, &script->words));
	const struct bytes first = script->words.word[0];
	if (!text_is(first, "get") && !text_is(first, "put") && !text_is(first, "del"))
		return fail(ERR_INVALID, "'%s' is not one of get, put and del", SHOWN(first));
	struct kv_line line;
	TRY(kv_line_parse(script->words.word, script->words.count, FROM_INPUT, &line));
	TRY(kv_txn_add_line(&line, script->block, &script->txn));
	buffer_append(&script->request_lines, bytes_of(&script->line, sizeof script->line));
	return OK;
}

static enum error add_line(struct kv_script *script, struct bytes text)
{
	TRY(kv_input_trim(&text));
	if (text.size == 0 && script->block != BLOCK_NONE)
		script->block++;
	if (text.size == 0 || text.data[0] == '#')
		return OK;
	if (script->block == BLOCK_NONE)
		return fail(ERR_INVALID, "this follows the third blank line, which ended the "
					 "transaction; leave one blank line after each block");
	return script->block == BLOCK_COMPARES ? add_compare(script, text)
					       : kv_take_commented(text, add_request, script);
}

enum error kv_script_refuse_size(size_t line)
{
	return fail(ERR_TOO_LONG, "line %zu: a transaction takes up to %d MiB", line,
		    KV_INPUT_MAX >> 20);
}

enum error kv_script_add(struct kv_script *script, struct bytes text)
{
	struct bytes line;
	while (text_next_line(&text, &line)) {
		script->line++;
		TRY(error_context(add_line(script, line), "line %zu", script->line));
		if (script->txn.size > KV_INPUT_MAX)
			return kv_script_refuse_size(script->line);
	}
	TRY(buffer_status(&script->request_lines));
	return buffer_status(&script->txn);
}

struct put {
	struct bytes key;
	size_t line;
};

static int compare_puts(const void *left, const void *right)
{
	const struct put *a = left;
	const struct put *b = right;
	const int order = bytes_compare(a->key, b->key);
	return order != 0 ? order : (a->line > b->line) - (a->line < b->line);
}

/* The first of the sorted puts whose key is `key` or above. */
static size_t find_put(const struct put *puts, size_t count, struct bytes key)
{
	size_t low = 0;
	while (low < count) {
		const size_t middle = low + (count - low) / 2;
		if (bytes_compare(puts[middle].key, key) < 0)
			low = middle + 1;
		else
			count = middle;
	}
	return low;
}

static enum error refuse_duplicate(struct put put, size_t other_line)
{
	return fail(ERR_INVALID, "line %zu: duplicate key: line %zu writes '%s' too",
		    put.line > other_line ? put.line : other_line,
		    put.line > other_line ? other_line : put.line, SHOWN(put.key));
}

/* The keyspace refuses a key that is written twice too, but cannot name the line. */
static enum error check_overlaps(Etcd__Request *const *requests, const size_t *lines, size_t count,
				 struct put *puts)
{
	size_t put_count = 0;
	for (size_t i = 0; i < count; i++)
		if (requests[i]->put != NULL)
			puts[put_count++] =
				(struct put){bytes_of_binary(requests[i]->put->key), lines[i]};
	qsort(puts, put_count, sizeof *puts, compare_puts);
	for (size_t i = 1; i < put_count; i++)
		if (bytes_equal(puts[i - 1].key, puts[i].key))
			return refuse_duplicate(puts[i], puts[i - 1].line);
	for (size_t i = 0; i < count; i++) {
		const Etcd__DeleteRequest *del = requests[i]->delete_range;
		if (del == NULL)
			continue;
		const struct key_range range = key_range_of(del->key, del->range_end);
		const size_t first = find_put(puts, put_count, range.key);
		if (first < put_count && key_range_holds(range, puts[first].key))
			return refuse_duplicate(puts[first], lines[i]);
	}
	return OK;
}

enum error kv_script_finish(const struct kv_script *script)
{
	if (script->block < BLOCK_FAILURE && script->request_lines.size == 0)
		return fail(ERR_INVALID, "line %zu: the input ends %s", script->line + 1,
			    script->block == BLOCK_COMPARES
				    ? "among the compares; a blank line must follow them"
				    : "before any request; for none, add a blank line");
	if (script->request_lines.size == 0)
		return OK;
	void *message = NULL;
	TRY(wire_read(&etcd__txn_request__descriptor, buffer_bytes(&script->txn), &message));
	const Etcd__TxnRequest *txn = message;
	const size_t *lines = (const void *)script->request_lines.data;
	struct put *puts = calloc(txn->n_success + txn->n_failure + 1, sizeof *puts);
	enum error error = ERR_NO_MEMORY;
	if (puts != NULL)
		error = check_overlaps(txn->success, lines, txn->n_success, puts);
	if (error == OK)
		error = check_overlaps(txn->failure, lines + txn->n_success, txn->n_failure, puts);
	free(puts);
	rpc_free(message);
	return error;
}

void kv_script_free(struct kv_script *script)
{
	buffer_free(&script->txn);
	buffer_free(&script->request_lines);
	kv_words_free(&script->words);
}
