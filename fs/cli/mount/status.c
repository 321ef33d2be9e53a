/* `revfs status`. */
#include "fs/cli/common/verb_call.h"
#include "fs/cli/mount/commands.h"

const struct command command_status = {
	.name = "status",
	.summary = "show the revision, the sizes and the alarms of a mount",
	.usage = "[PATH] [--json]",
	.help = "Prints the `name value` lines of @ctl, for the mount that holds PATH or else the\n"
		"working directory.\n\n" VERB_CALL_JSON_HELP,
	.example = "revfs status mnt\nrevfs status --json",
	.run = verb_call_on_path,
};
