/* The commands that look after a mounted store. Each prints the `name value` lines of its reply. */
#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/verb_call.h"
#include "fs/cli/store/commands.h"
#include "fs/text/revision.h"

/* A TIME may be several words. It is parsed here, so that the caller's time zone applies. */
static int run_at_revision(struct arguments *arguments, int words_min)
{
	struct verb_call call;
	const int status = verb_call_parse(arguments, words_min, OPERANDS_ANY, &call);
	if (status != EXIT_DONE)
		return status;
	struct buffer typed = {0};
	struct buffer portable = {0};
	for (int i = 0; i < arguments->count; i++)
		buffer_printf(&typed, "%s%s", i > 0 ? " " : "", arguments->words[i]);
	enum error error = buffer_status(&typed);
	if (error == OK && arguments->count > 0)
		error = revision_make_portable(buffer_bytes(&typed), &portable);
	call.argument = buffer_bytes(&portable);
	if (error == OK)
		error = portable.failed ? ERR_NO_MEMORY : verb_call_run(&call);
	buffer_free(&typed);
	buffer_free(&portable);
	return cli_finish(error);
}

static int run_compact(struct arguments *arguments)
{
	return run_at_revision(arguments, 1);
}

static int run_hash(struct arguments *arguments)
{
	return run_at_revision(arguments, 0);
}

static int run_alarm(struct arguments *arguments)
{
	struct verb_call call;
	const int status = verb_call_parse(arguments, 0, 1, &call);
	if (status != EXIT_DONE)
		return status;
	call.argument = bytes_of_string(arguments->count > 0 ? arguments->words[0] : "list");
	if (!text_is(call.argument, "list") && !text_is(call.argument, "disarm"))
		return cli_usage(arguments, "\"%s\" is neither list nor disarm",
				 arguments->words[0]);
	return cli_finish(verb_call_run(&call));
}

static int run_backup(struct arguments *arguments)
{
	struct verb_call call;
	const int status = verb_call_parse(arguments, 1, 1, &call);
	if (status != EXIT_DONE)
		return status;
	char destination[PATH_MAX];
	enum error error = path_resolve(arguments->words[0], destination);
	if (error == OK) {
		call.argument = bytes_of_string(destination);
		error = verb_call_run(&call);
	}
	return cli_finish(error);
}

const struct command command_compact = {
	.name = "compact",
	.summary = "drop the history before a revision",
	.usage = "REV [--json]",
	.help = "Drops, for good, every version that was superseded at or before REV. REV, all\n"
		"later revisions and the tagged ones stay readable. The room is used again by new\n"
		"saves; `revfs defrag` gives it back to the disk.\n\n"
		"REV is a number, latest, -K, a tag or a time.\n\n" VERB_CALL_JSON_HELP,
	.example = "revfs compact 7d-ago\nrevfs compact -C mnt -1000",
	.run = run_compact,
};

const struct command command_defrag = {
	.name = "defrag",
	.summary = "give the store's free space back to the disk",
	.usage = "[PATH] [--json]",
	.help = "Shrinks the store of the mount that holds PATH or else the working directory,\n"
		"after finishing the packing that is due. The mount stays in use meanwhile.\n"
		"Prints the new size and the bytes freed.\n\n" VERB_CALL_JSON_HELP,
	.example = "revfs compact latest && revfs defrag",
	.run = verb_call_on_path,
};

const struct command command_sync = {
	.name = "sync",
	.summary = "put every save on disk",
	.usage = "[PATH] [--json]",
	.help = "Saves the files that are still open, returns once everything is on disk, and\n"
		"prints the revision. It fails while anything written cannot be "
		"saved.\n\n" VERB_CALL_JSON_HELP,
	.example = "revfs sync mnt",
	.run = verb_call_on_path,
};

const struct command command_hash = {
	.name = "hash",
	.summary = "print etcd's HashKV of the history",
	.usage = "[REV] [--json]",
	.help = "Hashes the kept history up to REV, by default the latest. Two stores, or a store\n"
		"and an etcd member, with the same history and compact revision have the same\n"
		"hash.\n\n" VERB_CALL_JSON_HELP,
	.example = "revfs hash\nrevfs hash -C mnt 120",
	.run = run_hash,
};

const struct command command_alarm = {
	.name = "alarm",
	.summary = "show the alarms, or clear those whose cause is gone",
	.usage = "[list] [--json]\ndisarm [--json]",
	.help = "NOSPACE: the disk or the quota is full. CORRUPT: stored data failed its check.\n"
		"IO: a write or a flush failed, and only a remount clears that. `disarm` fails,\n"
		"with the reason, if an alarm stays.\n\n" VERB_CALL_JSON_HELP,
	.example = "revfs compact latest && revfs defrag && revfs alarm disarm",
	.run = run_alarm,
};

const struct command command_backup = {
	.name = "backup",
	.summary = "copy a mounted store, with its history",
	.usage = "DEST [--json]",
	.help = "Makes the directory DEST a store of its own: a consistent copy, taken while\n"
		"writers go on. It holds the revision that is printed, and perhaps later ones.\n"
		"The daemon writes it, so DEST must be a place where the mount's owner may write,\n"
		"outside the mount.\n\n" VERB_CALL_JSON_HELP,
	.example = "revfs backup -C mnt /var/backups/conf\nrevfs mount /var/backups/conf old "
		   "--read-only",
	.run = run_backup,
};
