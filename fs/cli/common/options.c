/* Parsing options and operands, and explaining the mistakes in them. */
#include "fs/cli/common/options.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/cli/common/output.h"
#include "fs/cli/common/suggestion.h"
#include "fs/text/number.h"
#include "fs/text/revision.h"
#include "mvcc/action.h"

struct parser {
	struct arguments *arguments;
	const struct cli_option *options;
	size_t option_count;
	int next;
};

enum error cli_number(const char *what, const char *text, int64_t min, int64_t max, int64_t *number)
{
	if (integer_parse_within(bytes_of_string(text), min, max, number) == OK)
		return OK;
	if (max == INT64_MAX)
		return fail(ERR_INVALID,
			    "%s takes a whole number of at least %" PRId64 ", not '%s'", what, min,
			    text);
	return fail(ERR_INVALID,
		    "%s takes a whole number from %" PRId64 " to %" PRId64 ", not '%s'", what, min,
		    max, text);
}

/*
 * Joins the rest of a TIME to `value`, as in `--since 2 hours ago`. The words of a command line lie
 * side by side, so a space in place of each NUL does it. As in git, a file's name is not taken.
 */
static void join_time(struct parser *parser, const char *value)
{
	char **next = parser->arguments->words + parser->next;
	struct stat status;
	if (next[0] == NULL || next[0][0] == '-' || strchr(value, ' ') != NULL ||
	    lstat(next[0], &status) == 0)
		return;
	struct bytes words[WORDS_MAX] = {bytes_of_string(value)};
	size_t count = 1;
	for (; count < WORDS_MAX && next[count - 1] != NULL; count++) {
		words[count] = bytes_of_string(next[count - 1]);
		const bool adjacent =
			words[count].data == words[count - 1].data + words[count - 1].size + 1;
		if (!adjacent ||
		    (next[count - 1][0] == '-' && !isdigit((unsigned char)next[count - 1][1])))
			break;
	}
	/* A TIME that is wrong is joined too, and the command then says what is wrong with it. */
	struct revision_spec spec;
	size_t used;
	(void)revision_parse_words(words, count, &spec, &used);
	for (size_t i = 1; i < used && i < count; i++, parser->next++)
		next[i - 1][-1] = ' ';
}

/* `typed` is the option as the user wrote it, and `attached` the value in the same word. */
static int take(struct parser *parser, const struct cli_option *option, const char *typed,
		const char *attached)
{
	struct arguments *arguments = parser->arguments;
	if (option->flag != NULL) {
		*option->flag = attached == NULL || strcmp(attached, "true") == 0;
		if (!*option->flag && strcmp(attached, "false") != 0)
			return cli_usage(arguments, "%s takes no value", typed);
		return EXIT_DONE;
	}
	const char *value = attached;
	if (value == NULL) {
		value = arguments->words[parser->next];
		if (value == NULL || strcmp(value, "--") == 0)
			return cli_usage(arguments, "%s needs a value", typed);
		parser->next++;
	}
	if (option->is_revision)
		join_time(parser, value);
	if (option->value != NULL) {
		*option->value = value;
		return EXIT_DONE;
	}
	const enum error error = option->each(option->context, value);
	if (error == ERR_INVALID)
		return cli_usage(arguments, "%s", error_message(error));
	return cli_finish(error);
}

static int refuse(const struct parser *parser, const char *word)
{
	struct suggestion suggestion = {.typed = word + strspn(word, "-")};
	suggestion_offer(&suggestion, "help");
	for (size_t i = 0; i < parser->option_count; i++)
		if (parser->options[i].name != NULL)
			suggestion_offer(&suggestion, parser->options[i].name);
	/* The value is left out, since it may be a secret. */
	const int size = (int)strcspn(word, "=");
	if (suggestion.best == NULL)
		return cli_usage(parser->arguments, "unknown option %.*s", size, word);
	cli_say("unknown option %.*s; did you mean --%s?", size, word, suggestion.best);
	return EXIT_USAGE;
}

static const struct cli_option *find_name(const struct parser *parser, const char *name)
{
	const struct bytes wanted = bytes_of(name, strcspn(name, "="));
	for (size_t i = 0; i < parser->option_count; i++) {
		const struct cli_option *option = &parser->options[i];
		if (option->name != NULL && bytes_equal(wanted, bytes_of_string(option->name)))
			return option;
	}
	return NULL;
}

static int take_name(struct parser *parser, const char *word)
{
	const struct cli_option *option = find_name(parser, word + 2);
	if (option == NULL)
		return refuse(parser, word);
	char typed[CLI_WORD_MAX + 3];
	(void)snprintf(typed, sizeof typed, "--%s", option->name);
	const char *equals = strchr(word, '=');
	return take(parser, option, typed, equals != NULL ? equals + 1 : NULL);
}

static enum error change_directory(void *context, const char *path)
{
	(void)context;
	return path[0] == '\0' || chdir(path) == 0 ? OK : fail_errno("cannot enter %s", path);
}

static const struct cli_option *find_letter(const struct parser *parser, char letter)
{
	static const struct cli_option directory = {.letter = 'C', .each = change_directory};
	for (size_t i = 0; i < parser->option_count; i++)
		if (parser->options[i].letter == letter)
			return &parser->options[i];
	return letter == directory.letter ? &directory : NULL;
}

/* Flags may share a word, and a value may follow its letter: -pn5. */
static int take_letters(struct parser *parser, const char *word)
{
	if (word[2] != '\0' && find_name(parser, word + 1) != NULL)
		return refuse(parser, word);
	for (const char *letter = word + 1; *letter != '\0'; letter++) {
		const struct cli_option *option = find_letter(parser, *letter);
		if (option == NULL)
			return refuse(parser, word);
		const char typed[] = {'-', *letter, '\0'};
		if (letter[1] == '=')
			return take(parser, option, typed, letter + 2);
		if (option->flag == NULL)
			return take(parser, option, typed, letter[1] != '\0' ? letter + 1 : NULL);
		*option->flag = true;
	}
	return EXIT_DONE;
}

static int check_operands(const struct arguments *arguments, int min, int max)
{
	if (arguments->count > max)
		return cli_usage(arguments, "unexpected argument '%s'", arguments->words[max]);
	if (arguments->count >= min)
		return EXIT_DONE;
	const struct command *command = arguments->command;
	if (strchr(command->usage, '\n') != NULL)
		return cli_usage(arguments, "an argument is missing");
	cli_say("an argument is missing; usage: revfs %s %s", command->name, command->usage);
	return EXIT_USAGE;
}

int cli_parse(struct arguments *arguments, const struct cli_option *options, size_t option_count,
	      int operands_min, int operands_max)
{
	struct parser parser = {arguments, options, option_count, 0};
	int kept = 0;
	arguments->dashes = -1;
	while (parser.next < arguments->count) {
		char *word = arguments->words[parser.next++];
		int status = EXIT_DONE;
		if (arguments->dashes >= 0 || word[0] != '-' || word[1] == '\0' ||
		    isdigit((unsigned char)word[1]))
			arguments->words[kept++] = word;
		else if (strcmp(word, "--") == 0)
			arguments->dashes = kept;
		else if (word[1] == '-')
			status = take_name(&parser, word);
		else
			status = take_letters(&parser, word);
		if (status != EXIT_DONE)
			return status;
	}
	arguments->words[kept] = NULL;
	arguments->count = kept;
	return check_operands(arguments, operands_min, operands_max);
}

static enum error take_message(void *message, const char *value)
{
	TRY(action_check_message(bytes_of_string(value)));
	*(const char **)message = value;
	return OK;
}

struct cli_option cli_message_option(const char **message)
{
	return (struct cli_option){"message", 'm', .each = take_message, .context = message};
}
