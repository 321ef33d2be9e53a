/* revfs tag: making, listing and removing tags. */
#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/report.h"

static enum error print_tag(struct report *report, struct bytes name, int64_t revision)
{
	if (report->json)
		return report_element(report, json_pack("{sI}", "revision", (json_int_t)revision),
				      "name", name);
	char rest[32];
	(void)snprintf(rest, sizeof rest, "\t%" PRId64 "\n", revision);
	TRY(report_text(report, COLOUR_YELLOW, name));
	return cli_write(bytes_of_string(rest));
}

static enum error list_tags(struct client *client, bool json)
{
	struct report report;
	struct buffer reply = {0};
	struct bytes name;
	int64_t revision;
	report_begin(&report, json);
	enum error error = client_call(client, &(struct request){.verb = "tags"}, &reply);
	for (struct bytes rest = buffer_bytes(&reply);
	     error == OK && tags_next(&rest, &name, &revision);)
		error = print_tag(&report, name, revision);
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
		"  -l, --list    list the tags and their revisions\n"
		"  --json        print JSON",
	.example = "revfs tag before-upgrade\n"
		   "revfs tag monday '2026-12-21 09:00'",
	.run = run_tag,
};
