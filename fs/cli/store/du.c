/* revfs du: what takes the store's room. */
#include "fs/commands/du.h"

#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/report.h"
#include "fs/cli/store/commands.h"
#include "fs/text/escape.h"
#include "store/base/numbers.h"

#define UNIT_STEP 1024

struct du_row {
	uint64_t current;
	uint64_t history;
	struct bytes path;
};

static bool take_number(struct bytes *reply, uint64_t *number)
{
	if (reply->size < DU_NUMBER_SIZE)
		return false;
	*number = be64_load(reply->data);
	*reply = bytes_after(*reply, DU_NUMBER_SIZE);
	return true;
}

static bool take_row(struct bytes *reply, struct du_row *row)
{
	if (!take_number(reply, &row->current) || !take_number(reply, &row->history))
		return false;
	row->path = bytes_of(reply->data, bytes_find(*reply, '\0'));
	*reply = bytes_after(*reply, smaller(row->path.size + 1, reply->size));
	return true;
}

/* A column such as "  512" or "1.5M", in powers of 1024 as du -h has them. */
static void append_size(struct buffer *line, uint64_t size)
{
	static const char units[] = "KMGTPE";
	if (size < UNIT_STEP) {
		buffer_printf(line, "%7" PRIu64 "  ", size);
		return;
	}
	size_t unit = 0;
	double scaled = (double)size / UNIT_STEP;
	for (; scaled >= UNIT_STEP; unit++)
		scaled /= UNIT_STEP;
	buffer_printf(line, "%6.*f%c  ", scaled < 9.95 ? 1 : 0, scaled, units[unit]);
}

static enum error print_row(struct report *report, const struct du_row *row, enum colour colour,
			    struct buffer *line)
{
	if (report->json)
		return report_element(report,
				      json_pack("{sIsI}", "current", (json_int_t)row->current,
						"history", (json_int_t)row->history),
				      "path", row->path);
	buffer_clear(line);
	if (report->terminal) {
		append_size(line, row->current);
		append_size(line, row->history);
	} else {
		buffer_printf(line, "%" PRIu64 "\t%" PRIu64 "\t", row->current, row->history);
	}
	escape_c(row->path, line);
	buffer_append_byte(line, '\n');
	TRY(buffer_status(line));
	return report_text(report, colour, buffer_bytes(line));
}

/* For the whole store, it accounts for the rest of `in_use` too. */
static enum error print_total(struct report *report, struct du_row *total, uint64_t in_use,
			      struct buffer *line)
{
	total->path = BYTES("total");
	TRY(print_row(report, total, COLOUR_BOLD, line));
	const uint64_t rest = excess(in_use, total->current + total->history);
	if (rest == 0)
		return OK;
	buffer_clear(line);
	append_size(line, rest);
	buffer_append(line, BYTES("more is in use by the index and other tables\n"));
	TRY(buffer_status(line));
	return report_text(report, COLOUR_DIM, buffer_bytes(line));
}

static enum error print_rows(struct bytes reply, bool is_root, bool json)
{
	struct report report;
	struct buffer line = {0};
	struct du_row total = {0};
	uint64_t in_use = 0;
	report_begin(&report, json);
	const bool for_person = report.terminal && !json;
	enum error error =
		take_number(&reply, &in_use) ? OK : fail(ERR_IO, "the reply is cut short");
	if (error == OK && for_person)
		error = report_text(&report, COLOUR_BOLD, BYTES("current  history  path\n"));
	for (struct du_row row; error == OK && take_row(&reply, &row);) {
		total.current += row.current;
		total.history += row.history;
		error = print_row(&report, &row, COLOUR_RESET, &line);
	}
	if (error == OK && for_person)
		error = print_total(&report, &total, is_root ? in_use : 0, &line);
	buffer_free(&line);
	return report_end(&report, error);
}

static int run_du_command(struct arguments *arguments)
{
	bool json = false;
	const struct cli_option options[] = {{"json", .flag = &json}};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, 1);
	if (status != EXIT_DONE)
		return status;
	struct client client = {.descriptor = -1};
	struct buffer path = {0};
	struct buffer reply = {0};
	enum error error =
		client_open_path(&client, arguments->count > 0 ? arguments->words[0] : NULL, &path);
	if (error == OK) {
		const struct bytes argument = buffer_bytes(&path);
		const struct request request = {
			.verb = "du", .arguments = &argument, .argument_count = 1};
		struct progress_bar bar;
		progress_bar_begin(&bar, "du");
		client.progress = &bar.progress;
		error = client_call(&client, &request, &reply);
		progress_bar_end(&bar);
	}
	if (error == OK)
		error = print_rows(buffer_bytes(&reply), path.size == 0, json);
	client_close(&client);
	buffer_free(&reply);
	buffer_free(&path);
	return cli_finish(error);
}

const struct command command_du = {
	.name = "du",
	.summary = "show what takes the store's room",
	.usage = "[PATH] [--json]",
	.help = "Lists the entries of PATH, or of the mount's root, largest first, with the room\n"
		"that their current versions and their history take in the store. Deleted ones\n"
		"are listed too, and what only a tag keeps is listed as @tag/NAME. A shared byte\n"
		"counts once. A pipe gets bytes and the path, with tabs between them.\n\n"
		"  --json  print an array of {path, current, history}",
	.example = "revfs du\nrevfs du var/cache --json",
	.run = run_du_command,
};
