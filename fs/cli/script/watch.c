/* revfs watch: prints events as they happen, or runs a command once for each revision. */
#include <inttypes.h>
#include <unistd.h>

#include "fs/cli/common/child.h"
#include "fs/cli/common/client.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/script/commands.h"
#include "fs/text/escape.h"
#include "fs/text/json.h"
#include "fs/text/number.h"
#include "fs/text/revision.h"

enum field {
	FIELD_REVISION,
	FIELD_TIME,
	FIELD_UID,
	FIELD_ACTION,
	FIELD_PATH,
	FIELD_COUNT
};

struct watch {
	char *const *command; /* or NULL */
	bool json;
	bool on_terminal;
	bool colour;
	int64_t left; /* events, or runs of the command */
	int64_t last_run;
	int status;
};

static void split_fields(struct bytes line, struct bytes fields[FIELD_COUNT])
{
	for (size_t i = 0; i < FIELD_COUNT; i++) {
		fields[i] = bytes_of(line.data, bytes_find(line, '\t'));
		line = bytes_after(line, fields[i].size + (fields[i].size < line.size));
	}
}

static json_t *json_of_field(struct bytes field)
{
	int64_t number;
	if (integer_of_name(field, &number))
		return json_integer(number);
	return text_is(field, "-") ? json_null() : json_of_bytes(field);
}

static void append_json(const struct bytes fields[FIELD_COUNT], struct buffer *out)
{
	static const char *const names[] = {"revision", "time", "uid", "type"};
	struct buffer path = {0};
	unescape_c(fields[FIELD_PATH], &path);
	json_t *object = json_object();
	bool whole = object != NULL && !path.failed;
	for (size_t i = 0; whole && i < COUNT_OF(names); i++)
		whole = json_object_set_new(object, names[i], json_of_field(fields[i])) == 0;
	whole = whole && json_put_bytes(object, "path", buffer_bytes(&path));
	json_append_text(whole ? object : NULL, out);
	json_decref(object);
	buffer_free(&path);
}

static void append_for_terminal(const struct watch *watch, const struct bytes fields[FIELD_COUNT],
				struct buffer *out)
{
	const enum colour colours[FIELD_COUNT] = {
		COLOUR_YELLOW, COLOUR_DIM, COLOUR_DIM,
		text_is(fields[FIELD_ACTION], "put") ? COLOUR_GREEN : COLOUR_RED, COLOUR_RESET};
	for (size_t i = 0; i < FIELD_COUNT; i++) {
		buffer_printf(out, "%s%s", i > 0 ? "\t" : "",
			      cli_colour(watch->colour, colours[i]));
		escape_terminal(fields[i], out);
		buffer_printf(out, "%s", cli_colour(watch->colour, COLOUR_RESET));
	}
}

static enum error print_event(const struct watch *watch, struct bytes line,
			      const struct bytes fields[FIELD_COUNT])
{
	struct buffer out = {0};
	if (watch->json)
		append_json(fields, &out);
	else if (watch->on_terminal)
		append_for_terminal(watch, fields, &out);
	else
		buffer_append(&out, line);
	buffer_append_byte(&out, '\n');
	const enum error error = out.failed ? ERR_NO_MEMORY : cli_write(buffer_bytes(&out));
	buffer_free(&out);
	return error;
}

static enum error run_command(struct watch *watch, int64_t revision)
{
	char variable[48];
	(void)snprintf(variable, sizeof variable, "REVFS_REV=%" PRId64, revision);
	char *const environment[] = {variable, NULL};
	struct child child;
	TRY(child_open(&child));
	const enum error error =
		child_run(&child, &(struct child_command){.words = watch->command,
							  .environment = environment});
	watch->status = child.interruption != 0 ? 128 + child.interruption : child.status;
	if (child.interruption != 0)
		watch->left = 0;
	child_close(&child);
	return error;
}

static enum error take_event(struct watch *watch, struct bytes line)
{
	struct bytes fields[FIELD_COUNT];
	split_fields(line, fields);
	if (watch->command == NULL) {
		watch->left--;
		return print_event(watch, line, fields);
	}
	int64_t revision;
	TRY(integer_parse(fields[FIELD_REVISION], &revision));
	if (revision == watch->last_run)
		return OK;
	watch->last_run = revision;
	watch->left--;
	return run_command(watch, revision);
}

/* Takes the whole lines, and leaves the start of the next. */
static enum error take_events(struct watch *watch, struct buffer *received)
{
	struct bytes rest = buffer_bytes(received);
	for (size_t size; watch->left > 0 && (size = bytes_find(rest, '\n')) < rest.size;) {
		TRY(take_event(watch, bytes_of(rest.data, size)));
		rest = bytes_after(rest, size + 1);
	}
	if (rest.size > 0)
		memmove(received->data, rest.data, rest.size);
	received->size = rest.size;
	return fflush(stdout) == 0 ? OK : fail_errno("cannot write the output");
}

static enum error follow(struct watch *watch, const char *path, const char *from)
{
	struct client client;
	struct buffer from_root = {0};
	struct buffer portable = {0};
	struct buffer received = {0};
	enum error error = client_open(&client, path);
	if (error == OK && path != NULL)
		error = client_path(&client, path, &from_root);
	if (error == OK && from != NULL)
		error = revision_make_portable(bytes_of_string(from), &portable);
	if (error == OK)
		error = buffer_status(&portable);
	if (error == OK) {
		const struct bytes arguments[] = {buffer_bytes(&from_root),
						  buffer_bytes(&portable)};
		error = client_start(&client,
				     &(struct request){.verb = "watch",
						       .arguments = arguments,
						       .argument_count = COUNT_OF(arguments)});
	}
	for (bool ended = false; error == OK && !ended && watch->left > 0;) {
		error = client_read(&client, &received, &ended);
		if (error == OK || error == ERR_INTERRUPTED)
			error = take_events(watch, &received);
	}
	buffer_free(&received);
	buffer_free(&portable);
	buffer_free(&from_root);
	client_close(&client);
	return error;
}

static int run_watch(struct arguments *arguments)
{
	struct watch watch = {.on_terminal = isatty(STDOUT_FILENO),
			      .colour = cli_wants_colour(),
			      .left = INT64_MAX};
	const char *from = NULL;
	const char *count = NULL;
	const struct cli_option options[] = {
		{.name = "from", .value = &from, .is_revision = true},
		{.name = "count", .letter = 'n', .value = &count},
		{.name = "json", .flag = &watch.json},
	};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, OPERANDS_ANY);
	if (status != EXIT_DONE)
		return status;
	const int paths = arguments->dashes >= 0 ? arguments->dashes : arguments->count;
	if (paths > 1)
		return cli_usage(arguments, "it takes one PATH, and a command comes after --");
	if (arguments->dashes == arguments->count)
		return cli_usage(arguments, "no command follows --");
	if (arguments->dashes >= 0 && watch.json)
		return cli_usage(arguments,
				 "--json prints events, so it does not go with a command");
	if (count != NULL && cli_number("--count", count, 1, INT64_MAX, &watch.left) != OK)
		return cli_usage(arguments, "%s", error_message(ERR_INVALID));
	if (arguments->dashes >= 0)
		watch.command = arguments->words + arguments->dashes;

	const int finished =
		cli_finish(follow(&watch, paths > 0 ? arguments->words[0] : NULL, from));
	return watch.status != 0 ? watch.status : finished;
}

const struct command command_watch = {
	.name = "watch",
	.summary = "print changes as they happen, or run a command for each",
	.usage = "[PATH] [--from REV] [--count N] [--json]\n[PATH] [--from REV] [--count N] -- "
		 "CMD...",
	.help = "Prints a line for each change at or below PATH, by default in the whole mount:\n"
		"the revision, the time, the uid, put or delete, and the path from the root.\n"
		"With CMD, runs that instead, once for each revision and one run at a time, with\n"
		"the number in REVFS_REV. A run that fails does not end the watch; the exit\n"
		"status is that of the last. If compaction overtakes the watch, it fails.\n\n"
		"  --from REV       start with REV itself, or with what came after a time\n"
		"  -n, --count N    end after N lines, or N runs of CMD\n"
		"  --json           print each event as one JSON object",
	.example = "revfs watch --from -10\nrevfs watch nginx/ -- nginx -s reload",
	.run = run_watch,
};
