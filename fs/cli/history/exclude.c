/* revfs exclude: lists, adds and removes the patterns of files that have no history. */
#include <stdlib.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/report.h"
#include "fs/text/escape.h"
#include "fs/text/words.h"

static enum error call_and_print(struct client *client, const struct request *request)
{
	struct report report;
	struct buffer reply = {0};
	report_begin(&report, false);
	enum error error = client_call(client, request, &reply);
	if (error == OK && reply.size > 0)
		error = report_text(&report, COLOUR_RESET, buffer_bytes(&reply));
	buffer_free(&reply);
	return report_end(&report, error);
}

/* As git reads the lines of a file that was saved on Windows. */
static struct bytes pattern_of(const char *word)
{
	struct bytes pattern = text_skip_mark(bytes_of_string(word));
	pattern.size -= bytes_ends_with(pattern, '\r');
	return pattern;
}

/* It is added all the same, since the mount may come to have such a path. */
static void warn_if_absolute(const struct client *client, struct bytes pattern)
{
	const struct bytes root = bytes_of_string(client->mountpoint);
	if (!bytes_has_prefix(pattern, root))
		return;
	const struct bytes rest = bytes_after(pattern, root.size);
	if (rest.size > 1 && rest.data[0] == '/')
		cli_say("a / at the start of a pattern is the mount's root, so you may mean %s",
			SHOWN(rest));
}

static enum error exclude(const struct arguments *arguments, bool removes)
{
	const size_t count = (size_t)arguments->count;
	struct client client = {.descriptor = -1};
	struct bytes *patterns = calloc(count + 1, sizeof *patterns);
	if (patterns == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < count; i++)
		patterns[i] = pattern_of(arguments->words[i]);
	const char *verb = count == 0 ? "exclusions" : removes ? "include" : "exclude";
	enum error error = client_open(&client, NULL);
	if (error == OK)
		error = call_and_print(&client, &(struct request){verb, patterns, count, {0}});
	for (size_t i = 0; error == OK && !removes && i < count; i++)
		warn_if_absolute(&client, patterns[i]);
	client_close(&client);
	free(patterns);
	return error;
}

static int run_exclude(struct arguments *arguments)
{
	bool removes = false;
	const struct cli_option options[] = {{"remove", .flag = &removes}};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, OPERANDS_ANY);
	if (status != EXIT_DONE)
		return status;
	if (removes && arguments->count == 0)
		return cli_usage(arguments, "--remove needs a PATTERN");
	return cli_finish(exclude(arguments, removes));
}

const struct command command_exclude = {
	.name = "exclude",
	.summary = "keep files out of history",
	.usage = "[PATTERN...]\n--remove PATTERN...",
	.help = "Adds patterns to those that the store keeps, or lists them. They are read as\n"
		"in a .gitignore file in the mount's root. A file that matches is as durable\n"
		"as any other, but has no past: its old versions are dropped for good within\n"
		"seconds, and snapshots, logs, watches, restore and undo leave it out.\n\n"
		"  --remove    remove these patterns, so that their files have a history again",
	.example = "revfs exclude '*.sqlite*' cache/\nrevfs exclude --remove cache/",
	.run = run_exclude,
};
