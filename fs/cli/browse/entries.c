/* Filtering the history, and printing each entry as fields between tabs. */
#include "fs/cli/browse/entries.h"

#include <inttypes.h>

#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/history/action_reader.h"
#include "fs/cli/history/action_summary.h"
#include "fs/text/number.h"
#include "store/base/byte_list.h"
#include "store/base/clock.h"

struct lister {
	const struct list_query *query;
	struct client client;
	struct action_reader reader;
	struct id_names names;
	struct action_summary summary;
	struct buffer heading; /* of the current action: its time, its revisions and its user */
	struct buffer names_of_path; /* a byte list: the browsed path, and its earlier names */
	struct buffer path;	     /* the one of those that the current action changed */
	struct buffer line;
};

static uint8_t lower_ascii(uint8_t byte)
{
	return byte >= 'A' && byte <= 'Z' ? byte | 0x20 : byte;
}

static bool holds_word(struct bytes text, struct bytes word)
{
	for (size_t start = 0; start + word.size <= text.size; start++) {
		size_t same = 0;
		while (same < word.size &&
		       lower_ascii(text.data[start + same]) == lower_ascii(word.data[same]))
			same++;
		if (same == word.size)
			return true;
	}
	return false;
}

/* A bit for each word of the filter that `text` lacks. */
static uint64_t missing_words(const char *filter, struct bytes text)
{
	uint64_t missing = 0;
	for (uint64_t bit = 1; filter[strspn(filter, " ")] != '\0'; bit <<= 1) {
		filter += strspn(filter, " ");
		const struct bytes word = bytes_of(filter, strcspn(filter, " "));
		missing |= holds_word(text, word) ? 0 : bit;
		filter += word.size;
	}
	return missing;
}

static void append_heading(struct lister *lister, enum colour program_colour)
{
	struct buffer *line = &lister->line;
	buffer_printf(line, "%s", cli_colour(true, program_colour));
	describe_name(buffer_bytes(&lister->summary.program), line);
	buffer_printf(line, "%s%s  ", cli_colour(true, COLOUR_RESET), cli_colour(true, COLOUR_DIM));
	buffer_append(line, buffer_bytes(&lister->heading));
}

/* `deleted` is NULL for the entry of a whole action. */
static enum error print_entry(struct lister *lister, const struct action_report *deleted)
{
	const struct action_summary *summary = &lister->summary;
	struct buffer *line = &lister->line;
	buffer_clear(line);
	buffer_printf(line, "%" PRId64 "\t%" PRId64 "\t", summary->facts.first,
		      summary->facts.last);
	if (summary->program.size > 0)
		describe_name(buffer_bytes(&summary->program), line);
	else
		buffer_append(line, BYTES("the action"));
	buffer_append(line, BYTES(" ("));
	describe_range(summary->facts.first, summary->facts.last, line);
	buffer_append(line, BYTES(")\t"));
	escape_c(deleted != NULL ? deleted->path : buffer_bytes(&lister->path), line);
	buffer_append_byte(line, '\t');
	if (deleted != NULL) {
		describe_name(deleted->path, line);
		buffer_append(line, BYTES("\t  "));
		append_heading(lister, COLOUR_DIM);
	} else {
		append_heading(lister, COLOUR_CYAN);
		buffer_append(line, BYTES("\t  "));
		summary_describe(summary, true, line);
	}
	buffer_append_byte(line, '\n');
	TRY(buffer_status(line));
	TRY(cli_write(buffer_bytes(line)));
	return fflush(stdout) == 0 ? OK : fail_errno("cannot write the output");
}

static bool path_holds(struct bytes path, struct bytes inner)
{
	return bytes_has_prefix(inner, path) &&
	       (inner.size == path.size || inner.data[path.size] == '/');
}

static struct bytes without_slash(struct bytes path)
{
	return bytes_of(path.data, path.size - bytes_ends_with(path, '/'));
}

/* A diff and an undo must be limited to the name that the path had at the time. */
static enum error follow_path(struct lister *lister, const struct action_report *change)
{
	struct bytes rest = buffer_bytes(&lister->names_of_path);
	bool renamed = false;
	for (struct bytes name; lister->query->path.size > 0 && byte_list_next(&rest, &name);) {
		if (path_holds(name, change->path) || path_holds(name, change->from_path))
			TRY(buffer_set(&lister->path, name));
		renamed |= bytes_equal(name, without_slash(change->path));
	}
	if (renamed && change->from_path.size > 0)
		byte_list_add(&lister->names_of_path, without_slash(change->from_path));
	return buffer_status(&lister->names_of_path);
}

static enum error list_action(struct lister *lister, const struct action_report *action)
{
	const char *filter = lister->query->filter;
	struct buffer *heading = &lister->heading;
	TRY(summary_begin(&lister->summary, action));
	TRY(buffer_set(&lister->path, lister->query->path));
	buffer_clear(heading);
	describe_time(action->action.time_ms, clock_wall_ms(), heading);
	buffer_append(heading, BYTES("  "));
	describe_range(action->action.first, action->action.last, heading);
	buffer_append(heading, BYTES("  "));
	describe_user(&lister->names, &action->action, action->host, heading);
	TRY(buffer_status(heading));
	uint64_t missing = missing_words(filter, buffer_bytes(heading)) &
			   missing_words(filter, action->program) &
			   missing_words(filter, action->message);
	while (lister->reader.changes_left > 0) {
		struct action_report change;
		TRY(action_reader_change(&lister->reader, &change));
		const uint64_t still_missing = missing & missing_words(filter, change.path) &
					       missing_words(filter, change.from_path);
		if (lister->query->kind == LIST_ACTIONS) {
			missing = still_missing;
			TRY(follow_path(lister, &change));
			TRY(summary_add(&lister->summary, &change));
		} else if (still_missing == 0) {
			TRY(print_entry(lister, &change));
		}
	}
	return lister->query->kind == LIST_ACTIONS && missing == 0 ? print_entry(lister, NULL) : OK;
}

static enum error list_entries(struct lister *lister)
{
	byte_list_add(&lister->names_of_path, lister->query->path);
	TRY(buffer_status(&lister->names_of_path));
	const struct history_request query = {
		.limit = INT64_MAX,
		.deleted = lister->query->kind == LIST_DELETED,
		.brief = lister->query->filter[0] == '\0',
		.paths = buffer_bytes(&lister->names_of_path),
	};
	TRY(client_open(&lister->client, lister->query->mountpoint));
	TRY(action_reader_start(&lister->reader, &lister->client, &query));
	for (;;) {
		struct action_report report;
		bool ended;
		TRY(action_reader_next(&lister->reader, &report, &ended));
		if (ended || report.kind == REPORT_COMPACTED)
			return OK;
		TRY(list_action(lister, &report));
	}
}

enum error entries_produce(const void *query)
{
	struct lister lister = {.query = query, .client.descriptor = -1};
	const enum error error = list_entries(&lister);
	client_close(&lister.client);
	action_reader_free(&lister.reader);
	summary_free(&lister.summary);
	buffer_free(&lister.heading);
	buffer_free(&lister.line);
	buffer_free(&lister.names_of_path);
	buffer_free(&lister.path);
	return error;
}

static struct bytes take_field(struct bytes *line)
{
	const struct bytes field = bytes_of(line->data, bytes_find(*line, '\t'));
	*line = bytes_after(*line, field.size + (field.size < line->size));
	return field;
}

enum error entry_parse(struct bytes line, struct entry *entry)
{
	TRY(integer_parse(take_field(&line), &entry->first));
	TRY(integer_parse(take_field(&line), &entry->last));
	entry->name = take_field(&line);
	entry->path = take_field(&line);
	entry->lines[0] = take_field(&line);
	entry->lines[1] = take_field(&line);
	return OK;
}
