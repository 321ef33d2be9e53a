/* revfs purge: drops past versions for good, after asking. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/report.h"
#include "fs/history/version_search.h"
#include "fs/text/escape.h"
#include "fs/text/words.h"

struct purge {
	const char *containing; /* or NULL */
	bool dry_run;
	bool yes;

	struct client client;
	struct buffer text;
	size_t path_count;
	struct buffer *paths;
	struct bytes *arguments; /* the mode, and then the paths */
};

static enum error read_all(int file, const char *name, struct buffer *text)
{
	for (;;) {
		uint8_t block[4096];
		const ssize_t size = read(file, block, sizeof block);
		if (size < 0)
			return fail_errno("cannot read %s", name);
		if (size == 0)
			return buffer_status(text);
		buffer_append(text, bytes_of(block, (size_t)size));
		if (text->size > SEARCH_TEXT_MAX)
			return fail(ERR_INVALID, "%s has over %zu bytes; give a part of it", name,
				    SEARCH_TEXT_MAX);
	}
}

/* The line end that echo or an editor adds is no part of a secret. */
static enum error read_text(const char *path, struct buffer *text)
{
	const bool is_stdin = strcmp(path, "-") == 0;
	struct shown space;
	const char *name =
		is_stdin ? "standard input" : escape_shown(bytes_of_string(path), &space);
	const int file = is_stdin ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
	if (file < 0)
		return fail_errno("cannot open the FILE of --containing");
	const enum error error = read_all(file, name, text);
	if (!is_stdin)
		(void)close(file);
	TRY(error);
	while (bytes_ends_with(buffer_bytes(text), '\n') ||
	       bytes_ends_with(buffer_bytes(text), '\r'))
		text->size--;
	if (text_trim(buffer_bytes(text)).size == 0)
		return fail(ERR_INVALID, "%s has no text to look for", name);
	/*
	 * Either could make a purge miss the secret, and to guess would drop more than was
	 * asked.
	 */
	const struct bytes wanted = text_skip_mark(buffer_bytes(text));
	if (text_is_utf16(wanted))
		cli_say("%s seems to be UTF-16, so the same text in UTF-8 will not be found", name);
	else if (text_trim(wanted).size < wanted.size)
		cli_say("%s starts or ends with white space, which is looked for too", name);
	return OK;
}

/* Under @rev/5 a user would mean that version alone, and not all of them. */
static enum error add_path(struct purge *purge, size_t number, const char *path)
{
	struct buffer revision = {0};
	char resolved[PATH_MAX];
	TRY(path_refuse_empty(path));
	TRY(refuse_transaction(&purge->client, path, "a purge"));
	TRY(path_resolve(path, resolved));
	const bool is_past =
		client_path_at(&purge->client, resolved, &purge->paths[number], &revision) == OK &&
		revision.size > 0;
	buffer_free(&revision);
	if (is_past)
		return fail(ERR_INVALID,
			    "%s lies in the past, and a purge takes all past versions of a path; "
			    "name the path itself",
			    SHOWN(bytes_of_string(path)));
	TRY(client_path(&purge->client, path, &purge->paths[number]));
	purge->arguments[1 + number] = buffer_bytes(&purge->paths[number]);
	return OK;
}

static enum error call_purge(struct purge *purge, bool applies)
{
	struct report report;
	struct progress_bar bar;
	struct buffer reply = {0};
	purge->arguments[0] = applies ? BYTES("apply") : BYTES("dry-run");
	const struct request request = {"purge", purge->arguments, 1 + purge->path_count,
					text_skip_mark(buffer_bytes(&purge->text))};
	progress_bar_begin(&bar, "erasing");
	purge->client.progress = &bar.progress;
	enum error error = client_call(&purge->client, &request, &reply);
	purge->client.progress = NULL;
	progress_bar_end(&bar);
	report_begin(&report, false);
	if (error == OK)
		error = report_text(&report, COLOUR_RESET, buffer_bytes(&reply));
	buffer_free(&reply);
	return report_end(&report, error);
}

static bool text_is_on_stdin(const struct purge *purge)
{
	return purge->containing != NULL && strcmp(purge->containing, "-") == 0;
}

static bool can_ask(const struct purge *purge)
{
	return isatty(STDERR_FILENO) && (isatty(STDIN_FILENO) || text_is_on_stdin(purge));
}

static enum error confirm(const struct purge *purge)
{
	char answer[16] = "";
	FILE *terminal = text_is_on_stdin(purge) ? fopen("/dev/tty", "re") : stdin;
	if (terminal == NULL)
		return fail_errno("cannot ask on the terminal, so --yes is needed");
	if (fflush(stdout) == 0)
		(void)fputs("This cannot be undone. Purge? [y/N] ", stderr);
	const bool answered = fgets(answer, sizeof answer, terminal) != NULL;
	if (terminal != stdin)
		(void)fclose(terminal);
	const struct bytes word = text_trim(bytes_of_string(answered ? answer : ""));
	return text_is(word, "y") || text_is(word, "yes")
		       ? OK
		       : fail(ERR_INTERRUPTED, "nothing was purged");
}

static enum error purge_paths(struct purge *purge, char *const *paths)
{
	if (purge->paths == NULL || purge->arguments == NULL)
		return ERR_NO_MEMORY;
	TRY(client_open(&purge->client, purge->path_count > 0 ? paths[0] : NULL));
	for (size_t i = 0; i < purge->path_count; i++)
		TRY(add_path(purge, i, paths[i]));
	if (purge->containing != NULL)
		TRY(read_text(purge->containing, &purge->text));
	if (purge->dry_run || !purge->yes)
		TRY(call_purge(purge, false));
	if (purge->dry_run)
		return OK;
	TRY(purge->yes ? OK : confirm(purge));
	return call_purge(purge, true);
}

static int run_purge(struct arguments *arguments)
{
	struct purge purge = {.client.descriptor = -1};
	const struct cli_option options[] = {
		{"containing", .value = &purge.containing},
		{"dry-run", 'n', .flag = &purge.dry_run},
		{"yes", 'y', .flag = &purge.yes},
	};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, OPERANDS_ANY);
	if (status != EXIT_DONE)
		return status;
	if (arguments->count == 0 && purge.containing == NULL)
		return cli_usage(arguments, "name a PATH, or a text with --containing FILE");
	if (!purge.dry_run && !purge.yes && !can_ask(&purge))
		return cli_usage(arguments,
				 "a purge cannot be undone, so off a terminal it needs --yes");
	purge.path_count = (size_t)arguments->count;
	purge.paths = calloc(purge.path_count + 1, sizeof *purge.paths);
	purge.arguments = calloc(purge.path_count + 1, sizeof *purge.arguments);
	const enum error error = purge_paths(&purge, arguments->words);
	for (size_t i = 0; purge.paths != NULL && i < purge.path_count; i++)
		buffer_free(&purge.paths[i]);
	free(purge.paths);
	free(purge.arguments);
	buffer_free(&purge.text);
	client_close(&purge.client);
	return cli_finish(error);
}

const struct command command_purge = {
	.name = "purge",
	.summary = "erase past versions, such as those with a secret",
	.usage = "PATH... [--dry-run] [--yes]\n--containing FILE [PATH...] [--dry-run] [--yes]",
	.help = "Drops every past version at and below each PATH, from tags too, and erases it\n"
		"from the store's files. Current versions stay, so remove the secret from them\n"
		"first. It says which files still hold the same bytes. It does not reach\n"
		"backups, copies, the disk's own blocks or an etcd cluster.\n\n"
		"  --containing FILE    only the versions that hold FILE's text; - is stdin\n"
		"  -n, --dry-run        say what would be dropped, and change nothing\n"
		"  -y, --yes            do not ask; it is needed off a terminal",
	.example = "revfs purge secrets.env\nrevfs purge --containing ~/leaked-token --dry-run",
	.run = run_purge,
};
