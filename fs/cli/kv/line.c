/* Finding the action, the flags and the operands in an etcdctl command line. */
#include "fs/cli/kv/line.h"

#include <ctype.h>

#include "fs/cli/common/suggestion.h"
#include "fs/cli/kv/quote.h"
#include "fs/text/escape.h"
#include "fs/text/number.h"
#include "fs/text/scan.h"
#include "fs/text/words.h"

#define BLANKS " \t\n\v\f\r"

struct action {
	const char *name;
	bool of_lease;
	const char *usage;
	size_t operands_min;
	size_t operands_max;
};

static const struct action actions[KV_ACTION_COUNT] = {
	[KV_GET] = {"get", false, "get KEY [RANGE_END]", 1, 2},
	[KV_PUT] = {"put", false, "put KEY [VALUE], with quotes around a value of many words", 1,
		    2},
	[KV_DEL] = {"del", false, "del KEY [RANGE_END]", 1, 2},
	[KV_TXN] = {"txn", false, "txn, with the transaction on standard input", 0, 0},
	[KV_WATCH] = {"watch", false, "watch KEY [RANGE_END] [-- CMD...]", 0, 2},
	[KV_COMPACTION] = {"compaction", false, "compaction REVISION", 1, 1},
	[KV_GRANT] = {"grant", true, "lease grant SECONDS", 1, 1},
	[KV_REVOKE] = {"revoke", true, "lease revoke ID", 1, 1},
	[KV_TIME_TO_LIVE] = {"timetolive", true, "lease timetolive ID", 1, 1},
	[KV_LIST] = {"list", true, "lease list", 0, 0},
	[KV_KEEP_ALIVE] = {"keep-alive", true, "lease keep-alive ID", 1, 1},
};

#define FOR(action) (1U << (action))
#define FOR_PROGRAM 0U

struct flag {
	const char *name;
	enum kv_flag id;
	unsigned actions;
	bool takes_value;
	char letter;
};

static const struct flag flags[] = {
	{"consistency", FLAG_CONSISTENCY, FOR(KV_GET), true, 0},
	{"count-only", FLAG_COUNT_ONLY, FOR(KV_GET), false, 0},
	{"from-key", FLAG_FROM_KEY, FOR(KV_GET) | FOR(KV_DEL), false, 0},
	{"ignore-lease", FLAG_IGNORE_LEASE, FOR(KV_PUT), false, 0},
	{"ignore-value", FLAG_IGNORE_VALUE, FOR(KV_PUT), false, 0},
	{"interactive", FLAG_INTERACTIVE, FOR(KV_TXN) | FOR(KV_WATCH), false, 'i'},
	{"keys", FLAG_KEYS, FOR(KV_TIME_TO_LIVE), false, 0},
	{"keys-only", FLAG_KEYS_ONLY, FOR(KV_GET), false, 0},
	{"lease", FLAG_LEASE, FOR(KV_PUT), true, 0},
	{"limit", FLAG_LIMIT, FOR(KV_GET), true, 0},
	{"once", FLAG_ONCE, FOR(KV_KEEP_ALIVE), false, 0},
	{"order", FLAG_ORDER, FOR(KV_GET), true, 0},
	{"physical", FLAG_IGNORED, FOR(KV_COMPACTION), false, 0},
	{"prefix", FLAG_PREFIX, FOR(KV_GET) | FOR(KV_DEL) | FOR(KV_WATCH), false, 0},
	{"prev-kv", FLAG_PREV_KV, FOR(KV_PUT) | FOR(KV_DEL) | FOR(KV_WATCH), false, 0},
	{"print-value-only", FLAG_PRINT_VALUE_ONLY, FOR(KV_GET), false, 0},
	{"rev", FLAG_REV, FOR(KV_GET) | FOR(KV_WATCH), true, 0},
	{"sort-by", FLAG_SORT_BY, FOR(KV_GET), true, 0},

	{"directory", FLAG_DIRECTORY, FOR_PROGRAM, true, 'C'},
	{"hex", FLAG_HEX, FOR_PROGRAM, false, 0},
	{"json", FLAG_JSON, FOR_PROGRAM, false, 0},
	{"write-out", FLAG_WRITE_OUT, FOR_PROGRAM, true, 'w'},

	{"cacert", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"cert", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"command-timeout", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"debug", FLAG_IGNORED, FOR_PROGRAM, false, 0},
	{"dial-timeout", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"discovery-srv", FLAG_IGNORED, FOR_PROGRAM, true, 'd'},
	{"discovery-srv-name", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"endpoints", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"insecure-discovery", FLAG_IGNORED, FOR_PROGRAM, false, 0},
	{"insecure-skip-tls-verify", FLAG_IGNORED, FOR_PROGRAM, false, 0},
	{"insecure-transport", FLAG_IGNORED, FOR_PROGRAM, false, 0},
	{"keepalive-time", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"keepalive-timeout", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"key", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"password", FLAG_IGNORED, FOR_PROGRAM, true, 0},
	{"user", FLAG_IGNORED, FOR_PROGRAM, true, 0},
};

struct parser {
	const struct bytes *words;
	size_t count;
	size_t next;
	bool seen[COUNT_OF(flags)];
};

enum error kv_switch_parse(struct bytes text, bool *on)
{
	*on = text_is(text, "1") || text_is(text, "t") || text_is(text, "true");
	if (*on || text_is(text, "0") || text_is(text, "f") || text_is(text, "false"))
		return OK;
	return fail(ERR_INVALID, "'%s' is neither true nor false", SHOWN(text));
}

static enum error refuse_flag(struct bytes typed)
{
	struct shown storage;
	const char *shown = escape_shown(typed, &storage);
	struct suggestion suggestion = {.typed = shown + strspn(shown, "-")};
	for (size_t i = 0; i < COUNT_OF(flags); i++)
		suggestion_offer(&suggestion, flags[i].name);
	if (suggestion.best != NULL)
		return fail(ERR_INVALID, "unknown flag %s (did you mean --%s?)", shown,
			    suggestion.best);
	return fail(ERR_INVALID, "unknown flag %s (put -- before a key or value like that)", shown);
}

/* Takes --name, --name=value, --name value, -l, -l=value, -lvalue and -l value. */
static enum error take_flag(struct parser *parser, struct bytes word, struct kv_line *line)
{
	const bool is_long = word.data[1] == '-';
	const struct bytes typed = bytes_of(word.data, is_long ? bytes_find(word, '=') : 2);
	const struct flag *flag = flags;
	while (is_long ? !bytes_equal(bytes_after(typed, 2), bytes_of_string(flag->name))
		       : flag->letter == 0 || flag->letter != (char)word.data[1])
		if (++flag == flags + COUNT_OF(flags))
			return refuse_flag(bytes_of(word.data, bytes_find(word, '=')));
	parser->seen[flag - flags] = true;
	line->has[flag->id] = true;
	struct bytes value = bytes_after(word, typed.size);
	const bool attached = value.size > 0;
	(void)scan_one_of(&value, "=");
	if (!flag->takes_value)
		return attached ? error_context(kv_switch_parse(value, &line->has[flag->id]),
						"--%s", flag->name)
				: OK;
	if (!attached && parser->next == parser->count)
		return fail(ERR_INVALID, "%s needs a value", SHOWN(typed));
	line->value[flag->id] = attached ? value : parser->words[parser->next++];
	return OK;
}

/* etcdctl accepts any unambiguous prefix of a name. */
static bool abbreviates(struct bytes word, const char *name)
{
	return word.size > 0 && word.size <= strlen(name) &&
	       strncasecmp((const char *)word.data, name, word.size) == 0;
}

static struct bytes shift(struct kv_line *line)
{
	if (line->operand_count == 0)
		return BYTES("");
	line->operand_count--;
	return *line->operands++;
}

static enum error take_action(struct kv_line *line)
{
	struct bytes word = shift(line);
	const bool of_lease = abbreviates(word, "lease");
	if (of_lease)
		word = shift(line);
	for (enum kv_action action = 0; action < KV_ACTION_COUNT; action++)
		if (actions[action].of_lease == of_lease &&
		    abbreviates(word, actions[action].name)) {
			line->action = action;
			return OK;
		}
	const char *choices = of_lease ? "grant, revoke, timetolive, list or keep-alive"
				       : "get, put, del, txn, watch, compaction or lease";
	if (word.size == 0)
		return fail(ERR_INVALID, "say what to do: %s", choices);
	return fail(ERR_INVALID, "'%s' is not one of %s", SHOWN(word), choices);
}

static enum error check_line(const struct parser *parser, enum kv_source source,
			     const struct kv_line *line)
{
	const struct action *action = &actions[line->action];
	for (size_t i = 0; i < COUNT_OF(flags); i++) {
		const bool fits = flags[i].actions == FOR_PROGRAM
					  ? source == FROM_ARGUMENTS
					  : (flags[i].actions & FOR(line->action)) != 0;
		if (parser->seen[i] && !fits)
			return fail(ERR_INVALID, "--%s does not go with %s", flags[i].name,
				    action->name);
	}
	if (line->operand_count < action->operands_min)
		return fail(ERR_INVALID, "an argument is missing: write %s", action->usage);
	if (line->operand_count > action->operands_max)
		return fail(ERR_INVALID, "unexpected argument '%s': write %s",
			    SHOWN(line->operands[action->operands_max]), action->usage);
	return OK;
}

enum error kv_line_parse(struct bytes *words, size_t count, enum kv_source source,
			 struct kv_line *line)
{
	struct parser parser = {.words = words, .count = count};
	*line = (struct kv_line){.operands = words};
	bool dashes = false;
	size_t after_dashes = 0;
	while (parser.next < count) {
		const struct bytes word = words[parser.next++];
		after_dashes += dashes;
		if (dashes || word.size < 2 || word.data[0] != '-' || isdigit(word.data[1]))
			words[line->operand_count++] = word;
		else if (bytes_equal(word, BYTES("--")))
			dashes = true;
		else
			TRY(take_flag(&parser, word, line));
	}
	TRY(take_action(line));
	if (line->action == KV_WATCH && dashes) {
		if (after_dashes == 0 || after_dashes > line->operand_count)
			return fail(ERR_INVALID, "in a watch, a command must follow --");
		line->command_size = after_dashes;
		line->operand_count -= after_dashes;
	}
	return check_line(&parser, source, line);
}

enum error kv_line_number(const struct kv_line *line, enum kv_flag flag, int64_t *number)
{
	const struct flag *named = flags;
	while (named->id != flag)
		named++;
	if (!line->has[flag])
		return OK;
	return error_context(integer_parse(line->value[flag], number), "--%s", named->name);
}

static enum error read_word(struct bytes *text, struct buffer *out)
{
	if (text->data[0] == '"')
		return quote_read(text, out);
	const bool quoted = scan_one_of(text, "'") != 0;
	size_t size = 0;
	while (size < text->size &&
	       (quoted ? text->data[size] != '\'' : !isspace(text->data[size])))
		size++;
	if (quoted && size == text->size)
		return fail(ERR_INVALID, "a quoted string has no closing '");
	buffer_append(out, bytes_of(text->data, size));
	*text = bytes_after(*text, size + quoted);
	return OK;
}

enum error kv_words_split(struct bytes text, struct kv_words *words)
{
	buffer_clear(&words->list);
	buffer_clear(&words->memory);
	words->count = 0;
	for (scan_all_of(&text, BLANKS); text.size > 0; scan_all_of(&text, BLANKS)) {
		const size_t start = words->memory.size;
		TRY(read_word(&text, &words->memory));
		const struct bytes word = {.size = words->memory.size - start};
		buffer_append(&words->list, bytes_of(&word, sizeof word));
		buffer_append_byte(&words->memory, '\0');
	}
	TRY(buffer_status(&words->list));
	TRY(buffer_status(&words->memory));
	words->word = (struct bytes *)(void *)words->list.data;
	words->count = words->list.size / sizeof(struct bytes);
	/* The buffer may have been reallocated while it grew, so the pointers are set last. */
	for (size_t i = 0, offset = 0; i < words->count; offset += words->word[i++].size + 1)
		words->word[i].data = words->memory.data + offset;
	return OK;
}

void kv_words_free(struct kv_words *words)
{
	buffer_free(&words->list);
	buffer_free(&words->memory);
}

/* Whether a line has all the operands that it can take. Fails if it is invalid. */
static enum error is_complete(struct bytes text, bool *complete)
{
	struct kv_words words = {0};
	struct kv_line line;
	enum error error = kv_words_split(text, &words);
	if (error == OK)
		error = kv_line_parse(words.word, words.count, FROM_INPUT, &line);
	*complete = error == OK && (line.operand_count == actions[line.action].operands_max ||
				    line.has[FLAG_PREFIX] || line.has[FLAG_FROM_KEY] ||
				    line.has[FLAG_IGNORE_VALUE]);
	kv_words_free(&words);
	return error;
}

/* Shortens `*text` to what stands before its comment. Fails if that is not made of words. */
static enum error cut_comment(struct bytes *text)
{
	struct buffer word = {0};
	struct bytes rest = *text;
	bool valid = true;
	enum error error = OK;
	for (size_t count = 0; error == OK && rest.size > 0; count++) {
		/* The action and the key come first. */
		if (count >= 2 && text_starts_comment(rest))
			break;
		bool complete = false;
		if (count >= 2 && rest.data[0] == '#' && valid)
			valid = is_complete(bytes_of(text->data, text->size - rest.size),
					    &complete) == OK;
		if (complete)
			break;
		buffer_clear(&word);
		error = read_word(&rest, &word);
		scan_all_of(&rest, BLANKS);
	}
	buffer_free(&word);
	text->size -= rest.size;
	return error;
}

enum error kv_take_commented(struct bytes text, enum error (*take)(void *, struct bytes),
			     void *context)
{
	const enum error error = take(context, text);
	if (error != ERR_INVALID)
		return error;
	struct bytes command = text;
	TRY(cut_comment(&command));
	return command.size < text.size ? take(context, command) : error;
}
