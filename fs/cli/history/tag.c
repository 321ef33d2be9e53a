/* revfs tag: making, listing and removing tags. */
#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/report.h"
#include "fs/text/escape.h"
#include "fs/text/number.h"
#include "fs/text/timestamp.h"
#include "fs/text/words.h"
#include "store/base/numbers.h"

struct dated_tag {
	struct bytes name;
	int64_t revision;
	int64_t time_ms; /* of the revision; 0 if it is unknown */
};

/* The daemon of an earlier version sends no times. */
static bool next_tag(struct bytes *reply, struct dated_tag *tag)
{
	struct bytes line;
	if (!text_next_line(reply, &line))
		return false;
	*tag = (struct dated_tag){.name = bytes_of(line.data, bytes_find(line, '\t'))};
	line = text_trim(bytes_after(line, tag->name.size));
	const size_t digits = bytes_find(line, '\t');
	return integer_parse(bytes_of(line.data, digits), &tag->revision) == OK &&
	       (digits == line.size ||
		integer_parse(bytes_after(line, digits), &tag->time_ms) == OK);
}

static enum error print_json(struct report *report, const struct dated_tag *tag,
			     struct buffer *text)
{
	timestamp_format(tag->time_ms, text);
	const char *time = buffer_string(text);
	TRY(buffer_status(text));
	return report_element(report,
			      json_pack("{sIss?}", "revision", (json_int_t)tag->revision, "time",
					tag->time_ms != 0 ? time : NULL),
			      "name", tag->name);
}

/* The widths of the columns on a terminal. */
struct widths {
	size_t name;
	size_t revision;
};

static size_t width_of_name(struct bytes name)
{
	return cli_text_width(bytes_of_string(SHOWN(name)));
}

static struct widths measure(struct bytes reply)
{
	struct widths widths = {0};
	for (struct dated_tag tag; next_tag(&reply, &tag);) {
		widths.name = larger(widths.name, width_of_name(tag.name));
		widths.revision = larger(widths.revision,
					 (size_t)snprintf(NULL, 0, "%" PRId64, tag.revision));
	}
	return widths;
}

static enum error print_line(struct report *report, const struct dated_tag *tag,
			     struct widths widths, struct buffer *text)
{
	if (report->terminal)
		buffer_printf(text, "  %*" PRId64,
			      (int)(widths.name - width_of_name(tag->name) + widths.revision),
			      tag->revision);
	else
		buffer_printf(text, "\t%" PRId64, tag->revision);
	if (report->terminal && tag->time_ms != 0) {
		buffer_append(text, BYTES("  "));
		timestamp_format_local(tag->time_ms, text);
	}
	buffer_append_byte(text, '\n');
	TRY(buffer_status(text));
	TRY(report_text(report, COLOUR_YELLOW, tag->name));
	return cli_write(buffer_bytes(text));
}

static enum error list_tags(struct client *client, bool json)
{
	const struct request request = {.verb = "tags", .payload = BYTES("with-times")};
	struct report report;
	struct buffer reply = {0};
	struct buffer text = {0};
	report_begin(&report, json);
	enum error error = client_call(client, &request, &reply);
	struct bytes rest = buffer_bytes(&reply);
	const struct widths widths = measure(rest);
	for (struct dated_tag tag; error == OK && next_tag(&rest, &tag); buffer_clear(&text))
		error = json ? print_json(&report, &tag, &text)
			     : print_line(&report, &tag, widths, &text);
	buffer_free(&text);
	buffer_free(&reply);
	return report_end(&report, error);
}

static enum error make_tag(struct client *client, struct bytes name,
			   const struct revision_spec *spec, bool json)
{
	struct buffer revision = {0};
	revision_format(spec, &revision);
	const struct bytes arguments[] = {name, buffer_bytes(&revision)};
	enum error error = buffer_status(&revision);
	if (error == OK)
		error = reply_print(client, "tag", arguments, COUNT_OF(arguments), json);
	buffer_free(&revision);
	return error;
}

static int run_tag(struct arguments *arguments)
{
	bool json = false;
	bool removing = false;
	bool listing = false;
	const struct cli_option options[] = {
		{"delete", 'd', .flag = &removing},
		{"list", 'l', .flag = &listing},
		{"json", .flag = &json},
	};
	int status = cli_parse(arguments, options, COUNT_OF(options), 0, OPERANDS_ANY);
	struct revision_spec spec = REVISION_LATEST;
	int next = listing ? 0 : 1;
	if (status == EXIT_DONE && !removing && !listing && arguments->count > next)
		status = operands_take_revision(arguments, &next, &spec);
	if (status != EXIT_DONE)
		return status;
	if (arguments->count > next)
		return cli_usage(arguments, "unexpected argument '%s'", arguments->words[next]);
	if (removing && arguments->count == 0)
		return cli_usage(arguments, "-d needs the name of a tag");

	struct client client;
	enum error error = client_open(&client, NULL);
	if (error == OK && arguments->count == 0) {
		error = list_tags(&client, json);
	} else if (error == OK) {
		const struct bytes name = bytes_of_string(arguments->words[0]);
		error = removing ? reply_print(&client, "untag", &name, 1, json)
				 : make_tag(&client, name, &spec, json);
	}
	client_close(&client);
	return cli_finish(error);
}

const struct command command_tag = {
	.name = "tag",
	.summary = "name a revision, and keep it through compaction",
	.usage = "NAME [REV]\n-d NAME\n[--list] [--json]",
	.help = "Names REV, or the latest revision. Its whole tree stays readable as @tag/NAME\n"
		"through any compaction, and NAME works wherever a revision does. With no NAME,\n"
		"lists the tags.\n\n"
		"  -d, --delete  remove the tag, which frees what it alone kept\n"
		"  -l, --list    list the tags and their revisions; on a terminal and in JSON,\n"
		"                also the time of each revision\n"
		"  --json        print JSON",
	.example = "revfs tag before-upgrade\n"
		   "revfs tag monday '2026-12-21 09:00'",
	.run = run_tag,
};
