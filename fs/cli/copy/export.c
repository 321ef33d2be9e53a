/* `revfs export`: the history in the form of another tool. */
#include <unistd.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/copy/commands.h"
#include "fs/cli/copy/export_etcd.h"
#include "fs/cli/copy/export_git.h"

static int run_export(struct arguments *arguments)
{
	bool git = false;
	const char *snapshot = NULL;
	const char *revision = NULL;
	const struct cli_option options[] = {
		{"git", .flag = &git},
		{"etcd", .value = &snapshot},
		{"rev", .value = &revision, .is_revision = true},
	};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, 1);
	if (status != EXIT_DONE)
		return status;
	if (git == (snapshot != NULL))
		return cli_usage(arguments, "say which form to export in: --git, or --etcd FILE");
	if (!git)
		return cli_finish(export_etcd(snapshot, revision, arguments->words[0]));
	if (revision != NULL)
		return cli_usage(arguments, "--rev goes with --etcd");
	if (isatty(STDOUT_FILENO))
		return cli_usage(arguments, "the stream is binary; send it to git fast-import");
	return cli_finish(export_git(arguments->words[0]));
}

const struct command command_export = {
	.name = "export",
	.summary = "write the history for git, or as a snapshot for etcd",
	.usage = "--git [PATH]\n--etcd FILE [--rev REV] [MOUNTPOINT]",
	.help = "  --git        write a stream for `git fast-import` to stdout, with a commit on\n"
		"               the branch main for each action. PATH limits it to a file or a\n"
		"               directory.\n"
		"  --etcd FILE  write a snapshot for `etcdctl snapshot restore`: every key, with\n"
		"               its kept history and its lease, but no users or roles\n"
		"  --rev REV    as of REV, and not of the latest revision",
	.example = "git init -b main conf\nrevfs export --git mnt | git -C conf fast-import\n"
		   "revfs export --etcd good.db --rev 10m-ago mnt",
	.run = run_export,
};
