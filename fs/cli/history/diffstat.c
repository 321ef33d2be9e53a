/* Counting the lines that each change added and removed. */
#include "fs/cli/history/diffstat.h"

#include <inttypes.h>

#include "fs/cli/common/output.h"
#include "fs/cli/history/action_summary.h"
#include "fs/cli/history/version_text.h"
#include "fs/text/line_diff.h"
#include "store/base/numbers.h"

#define NAME_WIDTH_MAX 48 /* a longer name shifts only its own line */
#define BAR_WIDTH_MAX 22

struct line_counts {
	uint64_t added;
	uint64_t removed;
};

struct diffstat {
	struct report *report;
	struct client *client;
	size_t name_width;
	uint64_t paths;
	struct line_counts total;
	struct buffer texts[2];
	struct buffer line;
};

/* Starts the line, and returns its width so far. */
static size_t start_line(struct diffstat *stat, const struct action_report *change)
{
	buffer_clear(&stat->line);
	buffer_append_byte(&stat->line, ' ');
	if (change->change.status == CHANGE_RENAMED) {
		describe_name(change->from_path, &stat->line);
		buffer_append(&stat->line, BYTES(" => "));
	}
	describe_name(change->path, &stat->line);
	return cli_text_width(buffer_bytes(&stat->line));
}

static enum error measure_name(void *context, const struct action_report *change)
{
	struct diffstat *stat = context;
	const size_t width = start_line(stat, change);
	if (width <= NAME_WIDTH_MAX)
		stat->name_width = larger(stat->name_width, width);
	return buffer_status(&stat->line);
}

static enum error count_lines(const struct buffer texts[2], struct line_counts *counts)
{
	struct line_diff diff;
	TRY(line_diff_compute(buffer_bytes(&texts[0]), buffer_bytes(&texts[1]), &diff));
	for (size_t i = 0; i < diff.count; i++) {
		counts->removed += diff.hunks[i].before.count;
		counts->added += diff.hunks[i].after.count;
	}
	line_diff_free(&diff);
	return OK;
}

static void append_signs(struct diffstat *stat, uint8_t sign, uint64_t count, uint64_t both)
{
	const bool coloured = stat->report->colour && count > 0;
	if (both > BAR_WIDTH_MAX && count > 0)
		count = larger(1, count * BAR_WIDTH_MAX / both);
	buffer_printf(&stat->line, "%s",
		      cli_colour(coloured, sign == '+' ? COLOUR_GREEN : COLOUR_RED));
	for (uint64_t i = 0; i < count; i++)
		buffer_append_byte(&stat->line, sign);
	buffer_printf(&stat->line, "%s", cli_colour(coloured, COLOUR_RESET));
}

static enum error append_counts(struct diffstat *stat, const struct action_report *change)
{
	const struct net_change_facts *facts = &change->change;
	struct file_version versions[2];
	struct line_counts counts = {0};
	enum text_kind kind = TEXT_SPECIAL;
	bool same_bytes;
	if (version_is_unknown(facts->before)) {
		buffer_append(&stat->line, facts->before.revision == VERSION_DROPPED
						   ? BYTES("dropped")
						   : BYTES("compacted"));
		return OK;
	}
	versions_of_change(change, versions);
	TRY(change_keeps_bytes(stat->client, change, &same_bytes));
	if (!same_bytes)
		TRY(versions_fetch_texts(stat->client, stat->report->converter, versions,
					 stat->texts, &kind));
	if (kind == TEXT_BINARY) {
		buffer_printf(&stat->line, " Bin %" PRIu64 " -> %" PRIu64 " bytes",
			      facts->before.size, facts->after.size);
		return OK;
	}
	if (kind == TEXT_LINES)
		TRY(count_lines(stat->texts, &counts));
	const uint64_t both = counts.added + counts.removed;
	buffer_printf(&stat->line, "%4" PRIu64 "%s", both, both > 0 ? " " : "");
	append_signs(stat, '+', counts.added, both);
	append_signs(stat, '-', counts.removed, both);
	stat->total.added += counts.added;
	stat->total.removed += counts.removed;
	return OK;
}

static enum error print_line(struct diffstat *stat)
{
	buffer_append_byte(&stat->line, '\n');
	TRY(buffer_status(&stat->line));
	return cli_write(buffer_bytes(&stat->line));
}

static enum error print_change(void *context, const struct action_report *change)
{
	struct diffstat *stat = context;
	const size_t width = start_line(stat, change);
	buffer_printf(&stat->line, "%*s | ", (int)excess(stat->name_width, width), "");
	TRY(append_counts(stat, change));
	stat->paths++;
	return print_line(stat);
}

static const char *plural(uint64_t count)
{
	return count == 1 ? "" : "s";
}

static enum error print_total(struct diffstat *stat)
{
	const struct line_counts total = stat->total;
	buffer_clear(&stat->line);
	buffer_printf(&stat->line, " %" PRIu64 " file%s changed", stat->paths, plural(stat->paths));
	if (total.added > 0)
		buffer_printf(&stat->line, ", %" PRIu64 " insertion%s(+)", total.added,
			      plural(total.added));
	if (total.removed > 0)
		buffer_printf(&stat->line, ", %" PRIu64 " deletion%s(-)", total.removed,
			      plural(total.removed));
	return print_line(stat);
}

enum error diffstat_print(struct report *report, struct client *client,
			  struct change_spool *changes)
{
	struct diffstat stat = {.report = report, .client = client};
	enum error error = spool_each(changes, measure_name, &stat);
	if (error == OK)
		error = spool_each(changes, print_change, &stat);
	if (error == OK && stat.paths > 0)
		error = print_total(&stat);
	buffer_free(&stat.texts[0]);
	buffer_free(&stat.texts[1]);
	buffer_free(&stat.line);
	return error;
}
