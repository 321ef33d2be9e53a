/* Finding an entry's action again, and printing it as for a terminal. */
#include "fs/cli/browse/preview.h"

#include <inttypes.h>

#include "fs/cli/common/output.h"
#include "fs/cli/history/action_reader.h"
#include "fs/cli/history/action_summary.h"
#include "fs/cli/history/patch.h"
#include "fs/text/timestamp.h"
#include "store/base/byte_list.h"

struct preview {
	const struct preview_query *query;
	struct client client;
	struct client fetcher;
	struct action_reader reader;
	struct report report;
	struct id_names names;
	struct buffer text;
};

static enum error print_heading(struct preview *preview, const struct action_report *action)
{
	struct buffer *text = &preview->text;
	buffer_clear(text);
	buffer_printf(text, "%s", cli_colour(true, COLOUR_YELLOW));
	buffer_append(text, preview->query->entry.name);
	buffer_append(text, BYTES(" by "));
	describe_user(&preview->names, &action->action, action->host, text);
	buffer_append_byte(text, '\n');
	timestamp_format_local(action->action.time_ms, text);
	buffer_append_byte(text, '\n');
	if (action->message.size > 0) {
		describe_name(action->message, text);
		buffer_append_byte(text, '\n');
	}
	TRY(buffer_status(text));
	return cli_write(buffer_bytes(text));
}

/* The reply may also have the actions that ran at the same time. */
static enum error find_action(struct preview *preview, struct bytes paths,
			      struct action_report *action)
{
	const struct entry *entry = &preview->query->entry;
	char since[24];
	char until[24];
	(void)snprintf(since, sizeof since, "%" PRId64, entry->first - 1);
	(void)snprintf(until, sizeof until, "%" PRId64, entry->last);
	const struct history_request query = {
		.since = bytes_of_string(since),
		.until = bytes_of_string(until),
		.limit = INT64_MAX,
		.deleted = preview->query->kind == LIST_DELETED,
		.paths = paths,
	};
	TRY(action_reader_start(&preview->reader, &preview->client, &query));
	for (bool ended = false; !ended;) {
		TRY(action_reader_next(&preview->reader, action, &ended));
		if (!ended && action->kind == REPORT_ACTION && action->action.first == entry->first)
			return OK;
	}
	return fail(ERR_NOT_FOUND, "the history has changed; Ctrl-R reads it again");
}

static enum error print_preview(struct preview *preview, struct buffer *paths)
{
	struct action_report report;
	unescape_c(preview->query->entry.path, &preview->text);
	byte_list_add(paths, buffer_bytes(&preview->text));
	TRY(preview->text.failed ? ERR_NO_MEMORY : buffer_status(paths));
	TRY(client_open(&preview->client, preview->query->mountpoint));
	TRY(client_open(&preview->fetcher, preview->query->mountpoint));
	TRY(find_action(preview, buffer_bytes(paths), &report));
	TRY(print_heading(preview, &report));
	while (preview->reader.changes_left > 0) {
		TRY(cli_write(BYTES("\n")));
		if (fflush(stdout) != 0)
			return fail_errno("cannot write the output");
		TRY(action_reader_change(&preview->reader, &report));
		TRY(patch_print_net(&preview->report, &preview->fetcher, &preview->names, &report));
	}
	return OK;
}

enum error preview_produce(const void *query)
{
	struct preview preview = {
		.query = query,
		.client.descriptor = -1,
		.fetcher.descriptor = -1,
		.report = {.terminal = true, .colour = true},
	};
	struct buffer paths = {0};
	const enum error error = print_preview(&preview, &paths);
	client_close(&preview.client);
	client_close(&preview.fetcher);
	action_reader_free(&preview.reader);
	buffer_free(&preview.text);
	buffer_free(&paths);
	return report_end(&preview.report, error);
}
