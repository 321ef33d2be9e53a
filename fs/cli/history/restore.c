/* revfs restore: brings back paths as they were at an earlier revision. */
#include <unistd.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/report.h"
#include "fs/text/revision.h"
#include "store/base/numbers.h"

struct restore {
	struct revision_spec spec;
	const char *path;    /* or NULL */
	const char *message; /* empty if there is none */
	bool json;
	bool dry_run;
	bool touch;
	bool batched;
};

static enum error print_listing(struct client *client, const struct request *request)
{
	struct report report;
	struct buffer reply = {0};
	report_begin(&report, false);
	enum error error = client_call(client, request, &reply);
	for (struct bytes rest = buffer_bytes(&reply); error == OK && rest.size > 0;) {
		const struct bytes line =
			bytes_of(rest.data, smaller(bytes_find(rest, '\n') + 1, rest.size));
		error = report_text(&report, colour_of_change((enum change_status)line.data[0]),
				    line);
		rest = bytes_after(rest, line.size);
	}
	if (error == OK && fflush(stdout) == 0)
		cli_say("that was a dry run, and nothing was changed");
	buffer_free(&reply);
	return report_end(&report, error);
}

static enum error call_restore(struct client *client, const struct restore *restore,
			       struct bytes revision, struct bytes path)
{
	const bool lists = restore->dry_run && !restore->json && isatty(STDOUT_FILENO);
	const struct bytes arguments[] = {
		revision,
		path,
		bytes_of_string(lists		   ? "list"
				: restore->dry_run ? "dry-run"
						   : "apply"),
		bytes_of_string(restore->touch ? "touch" : "plain"),
		bytes_of_string(restore->message),
	};
	const struct request request = {restore->batched ? "restore-batched" : "restore-with",
					arguments,
					COUNT_OF(arguments),
					{0}};
	if (lists)
		return print_listing(client, &request);
	/* A daemon that has run since before an upgrade knows the plain verb. */
	if (!restore->dry_run && !restore->touch && !restore->batched &&
	    restore->message[0] == '\0')
		return reply_print(client, "restore", arguments, 2, restore->json);
	return reply_print(client, request.verb, arguments, COUNT_OF(arguments), restore->json);
}

static enum error restore_path(const struct restore *restore)
{
	struct client client = {.descriptor = -1};
	struct buffer from_root = {0};
	struct buffer words = {0};
	enum error error = client_open_path(&client, restore->path, &from_root);
	if (error == OK)
		error = refuse_transaction(&client, restore->path, "a restore");
	if (error == OK)
		revision_format(&restore->spec, &words);
	const size_t split = words.size;
	/* The slash keeps a name such as 10:00 from being read as the rest of a time. */
	buffer_append_byte(&words, '/');
	buffer_append(&words, buffer_bytes(&from_root));
	if (error == OK)
		error = buffer_status(&words);
	if (error == OK)
		error = call_restore(&client, restore, bytes_of(words.data, split),
				     bytes_after(buffer_bytes(&words), split));
	client_close(&client);
	buffer_free(&from_root);
	buffer_free(&words);
	return error;
}

static enum error note_version(void *found, const struct change_report *delta)
{
	*(bool *)found |= delta->facts.status != CHANGE_NONE;
	return OK;
}

static enum error has_versions(const char *path, bool *found)
{
	struct client client = {.descriptor = -1};
	struct buffer from_root = {0};
	enum error error = client_open_path(&client, path, &from_root);
	const struct bytes arguments[] = {buffer_bytes(&from_root), BYTES("0"), BYTES("1"),
					  BYTES("plain")};
	const struct request request = {"log", arguments, COUNT_OF(arguments), {0}};
	if (error == OK)
		error = deltas_read(&client, &request, note_version, found);
	client_close(&client);
	buffer_free(&from_root);
	return error;
}

/* Reads `yesterday 15:00` as `yesterday -- 15:00` if there has been such a file. */
static enum error find_path_like_time(struct arguments *arguments)
{
	if (arguments->count != 2 || arguments->dashes >= 0)
		return OK;
	const struct bytes words[] = {bytes_of_string(arguments->words[0]),
				      bytes_of_string(arguments->words[1])};
	bool is_path = false;
	if (revision_words_may_end_in_path(words, COUNT_OF(words)))
		TRY(has_versions(arguments->words[1], &is_path));
	if (is_path)
		arguments->dashes = 1;
	return OK;
}

static int run_restore(struct arguments *arguments)
{
	struct restore restore = {.message = ""};
	const struct cli_option options[] = {
		{"dry-run", 'n', .flag = &restore.dry_run},
		{"touch", .flag = &restore.touch},
		{"batched", .flag = &restore.batched},
		cli_message_option(&restore.message),
		{"json", .flag = &restore.json},
	};
	int status = cli_parse(arguments, options, COUNT_OF(options), 1, OPERANDS_ANY);
	int next = 0;
	if (status == EXIT_DONE)
		status = cli_finish(find_path_like_time(arguments));
	if (status == EXIT_DONE)
		status = operands_take_revision(arguments, &next, &restore.spec);
	if (status != EXIT_DONE)
		return status;
	if (arguments->count > next + 1)
		return cli_usage(arguments, "unexpected argument '%s', since there is one PATH",
				 arguments->words[next + 1]);
	restore.path = arguments->words[next];
	return cli_finish(restore_path(&restore));
}

const struct command command_restore = {
	.name = "restore",
	.summary = "make a path what it was at a revision",
	.usage = "REV [PATH] [--dry-run] [--touch] [-m MESSAGE] [OPTION...]",
	.help = "Makes PATH, or the whole mount, what it was at REV, as one new revision. Files\n"
		"made there since are deleted. No history is lost, so restoring -1 undoes it.\n"
		"REV is a number, latest, -K, a tag or a time.\n\n"
		"  -n, --dry-run          print the same and change nothing; on a terminal, list\n"
		"                         the paths too\n"
		"  --touch                give files a new mtime, so that make and rsync notice\n"
		"  --batched              on a cluster, take as many revisions as etcd's limits\n"
		"                         need; if it stops, repeat it with REV as a number\n"
		"  -m, --message MESSAGE  what revfs history says of it\n"
		"  --json                 print the outcome as an object",
	.example = "revfs restore 10m-ago app.conf\n"
		   "revfs restore --dry-run yesterday 15:00\n"
		   "revfs restore before-upgrade -m 'the upgrade broke logins'",
	.run = run_restore,
};
