/* `revfs check`: verifies an unmounted store, and lists what is damaged. */
#include "mvcc/check.h"

#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/store/commands.h"
#include "fs/text/escape.h"
#include "fs/text/json.h"

struct printer {
	bool json;
	struct progress_bar bar;
	struct buffer line;
	bool failed;
};

static void append_json(const struct check_finding *finding, struct buffer *line)
{
	json_t *object = json_object();
	const bool whole =
		object != NULL &&
		(finding->key.size == 0 || json_put_bytes(object, "key", finding->key)) &&
		(finding->revision == 0 ||
		 json_object_set_new(object, "revision", json_integer(finding->revision)) == 0) &&
		json_put_bytes(object, "hurt", bytes_of_string(finding->message));
	json_append_text(whole ? object : NULL, line);
	json_decref(object);
}

static void append_text(const struct check_finding *finding, struct buffer *line)
{
	struct buffer text = {0};
	escape_c(finding->key, &text);
	if (finding->revision != 0)
		buffer_printf(&text, "%srevision %" PRId64, finding->key.size > 0 ? " at " : "",
			      finding->revision);
	if (text.size > 0)
		buffer_append(&text, BYTES(": "));
	escape_c(bytes_of_string(finding->message), &text);
	line->failed |= text.failed;
	escape_terminal(buffer_bytes(&text), line);
	buffer_free(&text);
}

static void print_hurt(void *context, const struct check_finding *finding)
{
	struct printer *printer = context;
	buffer_clear(&printer->line);
	(printer->json ? append_json : append_text)(finding, &printer->line);
	buffer_append_byte(&printer->line, '\n');
	progress_bar_end(&printer->bar);
	printer->failed |= printer->line.failed;
	if (!printer->line.failed)
		(void)cli_write(buffer_bytes(&printer->line));
}

static bool mounting_mends(const struct check_summary *summary)
{
	return summary->finding_count > 0 && summary->finding_count == summary->repairable;
}

static void print_summary(const struct check_summary *summary, bool json)
{
	const struct mvcc_status *status = &summary->status;
	if (json && !summary->opens)
		printf("{\"sound\":false,\"mounts\":false}\n");
	else if (json)
		printf("{\"sound\":%s,\"mounts\":true,\"revision\":%" PRId64
		       ",\"compact_revision\":%" PRId64 ",\"keys\":%" PRIu64
		       ",\"versions\":%" PRIu64 "%s}\n",
		       summary->finding_count == 0 ? "true" : "false", status->revision,
		       status->compact_revision, status->keys, status->versions,
		       mounting_mends(summary) ? ",\"mounting_mends\":true" : "");
	else if (summary->finding_count == 0)
		printf("sound: revision %" PRId64 ", %" PRIu64 " key%s, %" PRIu64 " version%s\n",
		       status->revision, status->keys, status->keys == 1 ? "" : "s",
		       status->versions, status->versions == 1 ? "" : "s");
}

static int run_check(struct arguments *arguments)
{
	struct printer printer = {0};
	const struct cli_option options[] = {{.name = "json", .flag = &printer.json}};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 1, 1);
	if (status != EXIT_DONE)
		return status;
	const char *path = arguments->words[0];
	const struct check_job job = {print_hurt, &printer, &printer.bar.progress};
	struct check_summary summary;
	progress_bar_begin(&printer.bar, "checking");
	const enum error error = mvcc_check(path, &job, &summary);
	progress_bar_end(&printer.bar);
	buffer_free(&printer.line);
	if (error != OK || printer.failed)
		return cli_finish(error != OK ? error : ERR_NO_MEMORY);
	print_summary(&summary, printer.json);
	if (summary.finding_count == 0)
		return EXIT_DONE;
	(void)fflush(stdout);
	if (mounting_mends(&summary))
		cli_say("%s has reference counts that are too high; no data is hurt, and mounting "
			"it for writing mends them",
			path);
	else
		cli_say("%s is damaged; %s", path,
			summary.opens
				? "it still mounts, so copy out what reads, run revfs salvage, or "
				  "restore a backup"
				: "it does not mount, so run revfs salvage, or restore a backup");
	return EXIT_FAILED;
}

const struct command command_check = {
	.name = "check",
	.summary = "verify an unmounted store",
	.usage = "STORE [--json]",
	.help = "Verifies the pages, the log, every record and chunk, and the index. Prints a\n"
		"line for each thing that is hurt, with its key and revision where they are\n"
		"known, and then exits with 1. It changes nothing.\n\n"
		"  --json  print an object a line, the last of them a summary",
	.example = "revfs -C mnt backup ../copy && revfs check copy",
	.run = run_check,
};
