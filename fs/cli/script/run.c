/*
 * revfs run: makes one action of all that a command and its descendants do. The daemon finds them
 * by their ancestors, so this process adopts those whose parents exit.
 */
#include <sys/prctl.h>

#include "fs/cli/common/child.h"
#include "fs/cli/common/client.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/script/commands.h"

/* The daemon ends the run when `holder` closes, however this process ends. */
static enum error announce(struct client *holder, char *const *words, const char *message)
{
	const struct bytes arguments[] = {child_program(words), bytes_of_string(message)};
	TRY(client_open(holder, NULL));
	if (prctl(PR_SET_CHILD_SUBREAPER, 1) != 0)
		return fail_errno("cannot become the parent of orphaned processes");
	const enum error error =
		client_start(holder, &(struct request){"run", arguments, COUNT_OF(arguments), {0}});
	if (error != ERR_UNSUPPORTED)
		return error;
	cli_say("%s; the command runs, but may not become one action", error_message(error));
	return OK;
}

static int run(char *const *words, const char *message)
{
	struct client holder = {.descriptor = -1};
	struct child child = {.signals = -1};
	enum error error = announce(&holder, words, message);
	if (error == OK)
		error = child_open(&child);
	child.reaps_orphans = true;
	if (error == OK)
		error = child_run(&child, &(struct child_command){.words = words});
	const int status = cli_finish(error);
	child_close(&child);
	client_close(&holder);
	return child.status != 0 ? child.status : status;
}

static int run_run(struct arguments *arguments)
{
	const char *message = "";
	const struct cli_option options[] = {cli_message_option(&message)};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 1, OPERANDS_ANY);
	if (status != EXIT_DONE)
		return status;
	if (arguments->dashes != 0)
		return cli_usage(arguments, "put -- before the command");
	return run(arguments->words, message);
}

const struct command command_run = {
	.name = "run",
	.summary = "run a command whose changes are one action, to be undone together",
	.usage = "[-m MESSAGE] -- CMD...",
	.help = "Runs CMD on the live tree. All that it and its descendants change in the mount\n"
		"until it exits is one line of revfs history, however long they pause. It exits\n"
		"as CMD does. The mount is that of the working directory, or of -C DIR.\n"
		"\n"
		"  -m, --message MESSAGE  what revfs history says of it",
	.example = "revfs -C /etc run -m 'weekly upgrade' -- apt upgrade",
	.run = run_run,
};
