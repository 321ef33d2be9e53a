/* `revfs export`: the history in the form of another tool. */
#include <unistd.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/copy/commands.h"
#include "fs/cli/copy/export_git.h"

static int run_export(struct arguments *arguments)
{
	bool git = false;
	const struct cli_option options[] = {{.name = "git", .flag = &git}};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, 1);
	if (status != EXIT_DONE)
		return status;
	if (!git)
		return cli_usage(arguments, "say which form to export in: --git");
	if (isatty(STDOUT_FILENO))
		return cli_usage(arguments, "the stream is binary; send it to git fast-import");
	return cli_finish(export_git(arguments->words[0]));
}

const struct command command_export = {
	.name = "export",
	.summary = "write the history for git",
	.usage = "--git [PATH]",
	.help = "  --git  write a stream for `git fast-import` to stdout, with a commit on the\n"
		"         branch main for each action. PATH limits it to a file or a directory.",
	.example = "git init -b main conf\nrevfs export --git mnt | git -C conf fast-import",
	.run = run_export,
};
