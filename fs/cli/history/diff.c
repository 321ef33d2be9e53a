/* revfs diff: two revisions as a patch, as the lines of @diff, or as JSON. */
#include <sys/stat.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/patch.h"
#include "fs/text/revision.h"

struct diff {
	struct revision_spec ends[2];
	const char *path; /* or NULL */
	bool names_only;
	struct report report;
	struct client fetcher;
};

static enum error print_difference(void *context, const struct change_report *delta)
{
	struct diff *diff = context;
	const enum change_status status = delta->facts.status;
	if (diff->report.json) {
		const char letter[] = {(char)status, '\0'};
		return report_element(&diff->report, json_pack("{ss}", "status", letter), "path",
				      delta->path);
	}
	if (diff->names_only)
		return report_text(&diff->report, colour_of_change(status), delta->line);
	return patch_print(&diff->report, &diff->fetcher, delta);
}

static enum error print_diff(struct diff *diff)
{
	struct client client = {.descriptor = -1};
	struct buffer texts[3] = {0}; /* the path and the two ends */
	struct bytes arguments[3];
	enum error error = client_open_path(&client, diff->path, &texts[0]);
	if (error == OK && !diff->names_only && !diff->report.json)
		error = client_open(&diff->fetcher, client.mountpoint);
	revision_format(&diff->ends[0], &texts[1]);
	revision_format(&diff->ends[1], &texts[2]);
	for (size_t i = 0; error == OK && i < COUNT_OF(texts); i++) {
		error = buffer_status(&texts[i]);
		arguments[i] = buffer_bytes(&texts[i]);
	}
	const struct request request = {"diff", arguments, COUNT_OF(arguments), {0}};
	if (error == OK)
		error = deltas_read(&client, &request, print_difference, diff);
	for (size_t i = 0; i < COUNT_OF(texts); i++)
		buffer_free(&texts[i]);
	client_close(&diff->fetcher);
	client_close(&client);
	return error;
}

static bool is_tag(struct bytes name)
{
	struct client client;
	struct buffer reply = {0};
	bool found = false;
	if (client_open(&client, NULL) == OK &&
	    client_call(&client, &(struct request){.verb = "tags"}, &reply) == OK) {
		struct bytes rest = buffer_bytes(&reply);
		struct bytes tag;
		int64_t revision;
		while (!found && tags_next(&rest, &tag, &revision))
			found = bytes_equal(tag, name);
	}
	client_close(&client);
	buffer_free(&reply);
	return found;
}

/* As in git, the path of a file that exists needs no `--` unless it could be a revision. */
static bool is_plainly_path(const char *word)
{
	struct revision_spec spec;
	struct stat status;
	if (lstat(word, &status) != 0)
		return false;
	return revision_parse(bytes_of_string(word), &spec) != OK ||
	       (spec.kind == REVISION_TAG && !is_tag(spec.tag));
}

static bool is_range(const char *word)
{
	return strstr(word, "..") != NULL;
}

static enum error read_ends(char *const *words, int count, struct revision_spec ends[2])
{
	ends[1] = REVISION_LATEST;
	if (count == 1 && is_range(words[0]))
		return revision_parse_range(bytes_of_string(words[0]), ends);
	for (int i = 0; i < count; i++)
		TRY(revision_parse(bytes_of_string(words[i]), &ends[i]));
	return OK;
}

static int run_diff(struct arguments *arguments)
{
	struct diff diff = {.fetcher.descriptor = -1};
	bool json = false;
	const struct cli_option options[] = {
		{"name-status", .flag = &diff.names_only},
		{"json", .flag = &json},
	};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 1, 3);
	if (status != EXIT_DONE)
		return status;
	char *const *words = arguments->words;
	int revisions = arguments->dashes >= 0 ? arguments->dashes : arguments->count;
	if (arguments->dashes < 0 && revisions > 1 &&
	    (is_range(words[0]) || is_plainly_path(words[revisions - 1])))
		revisions--;
	if (revisions == 0)
		return cli_usage(arguments, "a revision is missing before --");
	if (revisions > 2)
		return cli_usage(arguments, "unexpected argument '%s'; a PATH goes after --",
				 words[2]);
	if (arguments->count > revisions + 1)
		return cli_usage(arguments, "unexpected argument '%s'", words[revisions + 1]);
	diff.path = words[revisions];

	report_begin(&diff.report, json);
	enum error error = read_ends(words, revisions, diff.ends);
	if (error == OK)
		error = print_diff(&diff);
	return cli_finish(report_end(&diff.report, error));
}

const struct command command_diff = {
	.name = "diff",
	.summary = "show what differs between two revisions",
	.usage = "REV [REV] [--name-status] [--json] [-- PATH]",
	.help = "Prints a unified diff from the first revision to the second, or to the latest.\n"
		"patch -p1 applies it in the mount's root. Binary files are named, not printed.\n"
		"REV is a number, latest, -K, a tag or a time; A..B gives both.\n\n"
		"  --name-status  print A, M, D or m (attributes alone) and each path\n"
		"  --json         print the same as an array of objects",
	.example = "revfs diff -1\n"
		   "revfs diff yesterday latest -- app.conf",
	.run = run_diff,
};
