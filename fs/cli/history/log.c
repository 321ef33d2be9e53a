/* revfs log: event lines for a program, and columns in local time for a person. */
#include <inttypes.h>
#include <sys/stat.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/names.h"
#include "fs/cli/history/patch.h"
#include "fs/text/escape.h"
#include "fs/text/revision.h"
#include "fs/text/timestamp.h"

struct log {
	const char *path; /* or NULL */
	struct buffer since;
	int64_t limit;
	bool with_patches;
	bool bounded; /* --since was given */

	struct report report;
	struct converter converter;
	struct client client;
	struct client fetcher;
	struct buffer tags;
	struct buffer text;
	int64_t previous; /* the revision of the previous change; 0 at first */
	int width;	  /* of the first revision, which is the highest */
	struct id_names names;
};

/* Prints and empties `log->text`. */
static enum error flush_text(struct log *log, enum colour colour)
{
	TRY(buffer_status(&log->text));
	TRY(report_text(&log->report, colour, buffer_bytes(&log->text)));
	buffer_clear(&log->text);
	return OK;
}

static void append_tags(struct log *log, int64_t revision)
{
	struct bytes name;
	int64_t tagged;
	for (struct bytes rest = buffer_bytes(&log->tags); tags_next(&rest, &name, &tagged);)
		if (tagged == revision)
			buffer_printf(&log->text, " (tag: %s)", SHOWN(name));
}

static enum error print_columns(struct log *log, const struct change_report *delta)
{
	const struct change_facts *facts = &delta->facts;
	buffer_printf(&log->text, "%*" PRId64, log->width, facts->revision);
	log->width = (int)log->text.size;
	TRY(flush_text(log, COLOUR_YELLOW));
	buffer_append(&log->text, BYTES("  "));
	timestamp_format_local(facts->time_ms, &log->text);
	buffer_printf(&log->text, "  %-8s  ", user_name(&log->names, facts->author));
	TRY(flush_text(log, COLOUR_DIM));
	buffer_printf(&log->text, "%c ", (char)facts->status);
	escape_c(delta->path, &log->text);
	TRY(flush_text(log, colour_of_change(facts->status)));
	if (facts->revision != log->previous)
		append_tags(log, facts->revision);
	buffer_append_byte(&log->text, '\n');
	return flush_text(log, COLOUR_YELLOW);
}

static enum error print_json(struct log *log, const struct change_report *delta)
{
	const struct change_facts *facts = &delta->facts;
	const bool deleted = facts->status == CHANGE_DELETED;
	buffer_clear(&log->text);
	timestamp_format(facts->time_ms, &log->text);
	const char *time = buffer_string(&log->text);
	if (time == NULL)
		return ERR_NO_MEMORY;
	json_t *object = json_pack(
		"{sIss?sosssO}", "revision", (json_int_t)facts->revision, "time",
		strcmp(time, "-") != 0 ? time : NULL, "uid",
		facts->author != AUTHOR_UNKNOWN ? json_integer(facts->author) : json_null(), "type",
		deleted ? "delete" : "put", "created", json_boolean(facts->status == CHANGE_ADDED));
	return report_element(&log->report, object, "path", delta->path);
}

static enum error print_change(void *context, const struct change_report *delta)
{
	struct log *log = context;
	if (delta->facts.status == CHANGE_NONE) {
		if (log->bounded ||
		    (log->report.terminal && !log->report.json && log->previous != 0))
			cli_say("the history before revision %" PRId64 " was compacted",
				delta->facts.revision);
		return OK;
	}
	if (log->with_patches && log->previous != 0)
		TRY(cli_write(BYTES("\n")));
	if (log->report.json)
		TRY(print_json(log, delta));
	else
		TRY(log->report.terminal ? print_columns(log, delta) : cli_write(delta->line));
	log->previous = delta->facts.revision;
	return log->with_patches ? patch_print(&log->report, &log->fetcher, delta) : OK;
}

static enum error print_log(struct log *log, struct buffer *path)
{
	TRY(client_open_path(&log->client, log->path, path));
	if (log->with_patches)
		TRY(client_open(&log->fetcher, log->client.mountpoint));
	if (log->report.terminal)
		TRY(client_call(&log->client, &(struct request){.verb = "tags"}, &log->tags));
	char limit[24];
	(void)snprintf(limit, sizeof limit, "%" PRId64, log->limit);
	const struct bytes arguments[] = {
		buffer_bytes(path),
		log->bounded ? buffer_bytes(&log->since) : BYTES("0"),
		bytes_of_string(limit),
		log->with_patches ? BYTES("with-before") : BYTES("plain"),
	};
	const struct request request = {"log", arguments, COUNT_OF(arguments), {0}};
	TRY(deltas_read(&log->client, &request, print_change, log));

	struct stat status;
	if (log->previous == 0 && log->path != NULL && !log->bounded && log->limit > 0 &&
	    lstat(log->path, &status) != 0)
		return fail(ERR_NOT_FOUND, "%s is in no kept revision; @history lists what is",
			    SHOWN(bytes_of_string(log->path)));
	return OK;
}

static enum error take_limit(void *limit, const char *value)
{
	return cli_number("-n", value, 0, INT64_MAX, limit);
}

static int run_log(struct arguments *arguments)
{
	struct log log = {
		.limit = INT64_MAX,
		.client.descriptor = -1,
		.fetcher.descriptor = -1,
	};
	const char *since = NULL;
	bool json = false;
	const struct cli_option options[] = {
		{"max-count", 'n', .each = take_limit, .context = &log.limit},
		{"since", .value = &since, .is_revision = true},
		{"patch", 'p', .flag = &log.with_patches},
		converter_option(&log.converter),
		{"json", .flag = &json},
	};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, 2);
	if (status != EXIT_DONE)
		return status;
	if (json && log.with_patches)
		return cli_usage(arguments, "-p and --json do not go together");
	for (int i = 0; i < arguments->count; i++) {
		const char *word = arguments->words[i];
		const bool is_option =
			word[0] == '-' && (arguments->dashes < 0 || i < arguments->dashes);
		/* -5 is short for -n 5, as in git. */
		if (is_option && take_limit(&log.limit, word + 1) == OK)
			continue;
		if (log.path != NULL)
			return cli_usage(arguments, "unexpected argument '%s'", word);
		log.path = word;
	}
	log.bounded = since != NULL;

	struct buffer path = {0};
	report_begin(&log.report, json);
	log.report.converter = &log.converter;
	enum error error =
		since != NULL ? revision_make_portable(bytes_of_string(since), &log.since) : OK;
	if (error == OK)
		error = print_log(&log, &path);
	error = report_end(&log.report, error);
	client_close(&log.client);
	client_close(&log.fetcher);
	buffer_free(&path);
	buffer_free(&log.since);
	buffer_free(&log.tags);
	buffer_free(&log.text);
	return converter_status(&log.converter, cli_finish(error));
}

const struct command command_log = {
	.name = "log",
	.summary = "list the changes to a path, newest first",
	.usage = "[PATH] [-n N] [--since REV] [-p] [--textconv CMD] [--json]",
	.help = "Lists the kept changes at and below PATH, or in the whole mount, newest first.\n"
		"PATH may be a deleted file. Into a pipe it prints the lines of @log.\n\n"
		"  -n, --max-count N  stop after N changes; -N is short for it\n"
		"  --since REV        only changes after REV: a number, -K, a tag or a time\n"
		"  -p, --patch        add a unified diff to each change\n"
		"  --textconv CMD     show a value that is not text as CMD prints it\n"
		"  --json             print an array of objects",
	.example = "revfs log app.conf -n 5 -p\n"
		   "revfs log --since '2 hours ago'",
	.run = run_log,
};
