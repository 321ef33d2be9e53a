/* The commands that look after a mounted store. Each prints the `name value` lines of its reply. */
#include <unistd.h>

#include "fs/cli/common/cli.h"
#include "fs/cli/common/client.h"
#include "fs/cli/mount/mount_probe.h"
#include "fs/text/escape.h"
#include "fs/text/json.h"
#include "fs/text/number.h"
#include "fs/text/revision.h"

struct errand {
	const char *verb;
	const char *path;      /* in the mount; or NULL */
	struct bytes argument; /* or empty for none */
	bool json;
};

static bool put_field(json_t *object, struct bytes name, struct bytes text)
{
	char key[64];
	(void)snprintf(key, sizeof key, "%.*s", (int)name.size, (const char *)name.data);
	int64_t number;
	/* These are text, even where they look like a number. */
	if (text_is(name, "store") || text_is(name, "prefix") || text_is(name, "etcd_cluster")) {
		struct buffer raw = {0};
		unescape_c(text, &raw);
		const bool put = !raw.failed && json_put_bytes(object, key, buffer_bytes(&raw));
		buffer_free(&raw);
		return put;
	}
	json_t *value;
	if (integer_of_name(text, &number))
		value = json_integer(number);
	else if (text_is(text, "true") || text_is(text, "false"))
		value = json_boolean(text_is(text, "true"));
	else
		value = json_of_bytes(text);
	return json_object_set_new(object, key, value) == 0;
}

static void append_json(struct bytes reply, struct buffer *out)
{
	json_t *object = json_object();
	bool whole = object != NULL;
	for (struct bytes line; whole && text_next_line(&reply, &line);) {
		const size_t space = bytes_find(line, ' ');
		whole = put_field(object, bytes_of(line.data, space),
				  bytes_after(line, space < line.size ? space + 1 : space));
	}
	json_append_text(whole ? object : NULL, out);
	buffer_append_byte(out, '\n');
	json_decref(object);
}

static enum error print_reply(struct bytes reply, bool json)
{
	struct buffer out = {0};
	if (json)
		append_json(reply, &out);
	else if (isatty(STDOUT_FILENO))
		escape_terminal(reply, &out);
	else
		buffer_append(&out, reply);
	const enum error error = out.failed ? ERR_NO_MEMORY : cli_write(buffer_bytes(&out));
	buffer_free(&out);
	return error;
}

static enum error run_errand(const struct errand *errand)
{
	const struct request request = {.verb = errand->verb,
					.arguments = &errand->argument,
					.argument_count = errand->argument.size > 0};
	struct client client;
	struct buffer reply = {0};
	enum error error = client_open(&client, errand->path);
	if (error == OK) {
		struct progress_bar bar;
		progress_bar_begin(&bar, errand->verb);
		client.progress = &bar.progress;
		error = client_call(&client, &request, &reply);
		progress_bar_end(&bar);
	}
	if (error == OK)
		error = print_reply(buffer_bytes(&reply), errand->json);
	buffer_free(&reply);
	client_close(&client);
	return error;
}

static int parse(struct arguments *arguments, int min, int max, struct errand *errand)
{
	*errand = (struct errand){.verb = arguments->command->name};
	const struct cli_option options[] = {{.name = "json", .flag = &errand->json}};
	return cli_parse(arguments, options, COUNT_OF(options), min, max);
}

static int run_on_mount(struct arguments *arguments)
{
	struct errand errand;
	const int status = parse(arguments, 0, 1, &errand);
	if (status != EXIT_DONE)
		return status;
	errand.path = arguments->words[0];
	return cli_finish(run_errand(&errand));
}

/* A TIME may come as several words, and is read here, in the caller's zone. */
static int run_at_revision(struct arguments *arguments, int words_min)
{
	struct errand errand;
	const int status = parse(arguments, words_min, OPERANDS_ANY, &errand);
	if (status != EXIT_DONE)
		return status;
	struct buffer typed = {0};
	struct buffer portable = {0};
	for (int i = 0; i < arguments->count; i++)
		buffer_printf(&typed, "%s%s", i > 0 ? " " : "", arguments->words[i]);
	enum error error = buffer_status(&typed);
	if (error == OK && arguments->count > 0)
		error = revision_make_portable(buffer_bytes(&typed), &portable);
	errand.argument = buffer_bytes(&portable);
	if (error == OK)
		error = portable.failed ? ERR_NO_MEMORY : run_errand(&errand);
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
	struct errand errand;
	const int status = parse(arguments, 0, 1, &errand);
	if (status != EXIT_DONE)
		return status;
	errand.argument = bytes_of_string(arguments->count > 0 ? arguments->words[0] : "list");
	if (!text_is(errand.argument, "list") && !text_is(errand.argument, "disarm"))
		return cli_usage(arguments, "\"%s\" is neither list nor disarm",
				 arguments->words[0]);
	return cli_finish(run_errand(&errand));
}

static int run_backup(struct arguments *arguments)
{
	struct errand errand;
	const int status = parse(arguments, 1, 1, &errand);
	if (status != EXIT_DONE)
		return status;
	char destination[PATH_MAX];
	enum error error = path_resolve(arguments->words[0], destination);
	if (error == OK) {
		errand.argument = bytes_of_string(destination);
		error = run_errand(&errand);
	}
	return cli_finish(error);
}

#define JSON_HELP "  --json    print the reply as one JSON object"

const struct command command_status = {
	.name = "status",
	.summary = "show the revision, the sizes and the alarms of a mount",
	.usage = "[PATH] [--json]",
	.help = "Prints the `name value` lines of @ctl, for the mount that holds PATH or else the\n"
		"working directory.\n\n" JSON_HELP,
	.example = "revfs status mnt\nrevfs status --json",
	.run = run_on_mount,
};

const struct command command_compact = {
	.name = "compact",
	.summary = "drop the history before a revision",
	.usage = "REV [--json]",
	.help = "Drops, for good, every version that was superseded at or before REV. REV, all\n"
		"later revisions and the tagged ones stay readable. The room is used again by new\n"
		"saves; `revfs defrag` gives it back to the disk.\n\n"
		"REV is a number, latest, -K, a tag or a time.\n\n" JSON_HELP,
	.example = "revfs compact 7d-ago\nrevfs compact -C mnt -1000",
	.run = run_compact,
};

const struct command command_defrag = {
	.name = "defrag",
	.summary = "give the store's free space back to the disk",
	.usage = "[PATH] [--json]",
	.help = "Shrinks the store of the mount that holds PATH or else the working directory.\n"
		"The mount stays in use meanwhile. Prints the new size and the bytes "
		"freed.\n\n" JSON_HELP,
	.example = "revfs compact latest && revfs defrag",
	.run = run_on_mount,
};

const struct command command_sync = {
	.name = "sync",
	.summary = "put every save on disk",
	.usage = "[PATH] [--json]",
	.help = "Saves the files that are still open, returns once everything is on disk, and\n"
		"prints the revision. It fails while anything written cannot be "
		"saved.\n\n" JSON_HELP,
	.example = "revfs sync mnt",
	.run = run_on_mount,
};

const struct command command_hash = {
	.name = "hash",
	.summary = "print etcd's HashKV of the history",
	.usage = "[REV] [--json]",
	.help = "Hashes the kept history up to REV, by default the latest. Two stores, or a store\n"
		"and an etcd member, with the same history and compact revision have the same\n"
		"hash.\n\n" JSON_HELP,
	.example = "revfs hash\nrevfs hash -C mnt 120",
	.run = run_hash,
};

const struct command command_alarm = {
	.name = "alarm",
	.summary = "show the alarms, or clear those whose cause is gone",
	.usage = "[list] [--json]\ndisarm [--json]",
	.help = "NOSPACE: the disk or the quota is full. CORRUPT: stored data failed its check.\n"
		"IO: a write or a flush failed, and only a remount clears that. `disarm` fails,\n"
		"with the reason, if an alarm stays.\n\n" JSON_HELP,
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
		"outside the mount.\n\n" JSON_HELP,
	.example = "revfs backup -C mnt /var/backups/conf\nrevfs mount /var/backups/conf old "
		   "--read-only",
	.run = run_backup,
};
