/* revfs restore: brings back paths as they were at an earlier revision. */
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/report.h"
#include "fs/text/revision.h"

static enum error restore(const struct revision_spec *spec, const char *path, bool json)
{
	struct client client = {.descriptor = -1};
	struct buffer from_root = {0};
	struct buffer words = {0};
	enum error error = client_open_path(&client, path, &from_root);
	if (error == OK)
		error = refuse_transaction(&client, path, "a restore");
	revision_format(spec, &words);
	const size_t split = words.size;
	/* The slash keeps a name such as 10:00 from being read as the rest of a time. */
	buffer_append_byte(&words, '/');
	buffer_append(&words, buffer_bytes(&from_root));
	if (error == OK)
		error = buffer_status(&words);
	if (error == OK) {
		const struct bytes arguments[] = {bytes_of(words.data, split),
						  bytes_after(buffer_bytes(&words), split)};
		error = reply_print(&client, "restore", arguments, COUNT_OF(arguments), json);
	}
	client_close(&client);
	buffer_free(&from_root);
	buffer_free(&words);
	return error;
}

static int run_restore(struct arguments *arguments)
{
	bool json = false;
	const struct cli_option options[] = {{"json", .flag = &json}};
	int status = cli_parse(arguments, options, COUNT_OF(options), 1, OPERANDS_ANY);
	struct revision_spec spec;
	int next = 0;
	if (status == EXIT_DONE)
		status = operands_take_revision(arguments, &next, &spec);
	if (status != EXIT_DONE)
		return status;
	if (arguments->count > next + 1)
		return cli_usage(arguments, "unexpected argument '%s', since there is one PATH",
				 arguments->words[next + 1]);
	return cli_finish(restore(&spec, arguments->words[next], json));
}

const struct command command_restore = {
	.name = "restore",
	.summary = "make a path what it was at a revision",
	.usage = "REV [PATH] [--json]",
	.help = "Makes PATH, or the whole mount, what it was at REV, as one new revision. Files\n"
		"made there since are deleted. No history is lost, so restoring -1 undoes it.\n"
		"REV is a number, latest, -K, a tag or a time.\n\n"
		"  --json  print the outcome as an object",
	.example = "revfs restore 10m-ago app.conf\n"
		   "revfs restore before-upgrade",
	.run = run_restore,
};
