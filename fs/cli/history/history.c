/* revfs history: a line, a patch or a JSON object for each action. */
#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/pager.h"
#include "fs/cli/history/action_reader.h"
#include "fs/cli/history/action_table.h"
#include "fs/cli/history/change_spool.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/diffstat.h"
#include "fs/cli/history/patch.h"
#include "fs/cli/history/version_text.h"
#include "store/base/clock.h"

#define SHOW_INTERVAL_MS 250 /* how long a terminal waits for lines that have been found */

struct history {
	struct history_request query;
	int64_t limit;
	struct bytes wanted; /* the TEXT of -S, or empty */
	bool with_patches;
	bool with_stat;

	struct client client;
	struct client fetcher;
	struct action_reader reader;
	struct report report;
	struct converter converter;
	struct pager pager;
	struct id_names names;
	struct action_table table;
	int64_t listed;
	int64_t shown_ms;

	struct action_summary summary; /* these three are of the current action */
	struct change_spool spool;
	uint64_t change_count;
};

static enum error is_wanted(struct history *history, const struct action_report *change,
			    bool *wanted)
{
	*wanted = history->wanted.size == 0;
	if (*wanted || change->change.status == CHANGE_ATTRIBUTES ||
	    version_is_unknown(change->change.before))
		return OK;
	struct file_version versions[2];
	uint64_t counts[2];
	versions_of_change(change, versions);
	for (size_t side = 0; side < 2; side++)
		TRY(version_count(&history->fetcher, &history->converter, &versions[side],
				  history->wanted, &counts[side]));
	*wanted = counts[0] != counts[1];
	return OK;
}

static enum error open_json_action(struct history *history)
{
	const struct action_summary *summary = &history->summary;
	json_t *object = json_pack("{sIsI}", "first", (json_int_t)summary->facts.first, "last",
				   (json_int_t)summary->facts.last);
	const bool whole = object != NULL &&
			   action_put_json(object, &summary->facts, buffer_bytes(&summary->program),
					   buffer_bytes(&summary->host)) &&
			   report_put_optional(object, "message", buffer_bytes(&summary->message));
	const enum error error =
		report_open_element(&history->report, whole ? object : NULL, "changes");
	json_decref(object);
	return error;
}

static enum error print_json_change(struct history *history, const struct action_report *change)
{
	if (history->change_count == 0)
		TRY(open_json_action(history));
	const char status[] = {(char)change->change.status, '\0'};
	json_t *object = json_pack("{ss}", "status", status);
	const bool whole = object != NULL && json_put_bytes(object, "path", change->path) &&
			   (change->change.status != CHANGE_RENAMED ||
			    json_put_bytes(object, "from", change->from_path));
	const enum error error = report_item(&history->report, whole ? object : NULL);
	json_decref(object);
	return error;
}

static enum error print_patch(void *context, const struct action_report *change)
{
	struct history *history = context;
	return patch_print_net(&history->report, &history->fetcher, &history->names, change);
}

static bool has_details(const struct history *history)
{
	return history->with_patches || history->with_stat;
}

static enum error print_action(struct history *history)
{
	if (history->report.json) {
		if (history->change_count == 0)
			TRY(open_json_action(history));
		return report_close_element(&history->report);
	}
	if (!has_details(history))
		return action_table_add(&history->table, &history->summary);
	if (history->listed > 0)
		TRY(cli_write(BYTES("\n")));
	TRY(action_table_add(&history->table, &history->summary));
	TRY(action_table_flush(&history->table, false));
	if (history->with_stat)
		TRY(diffstat_print(&history->report, &history->fetcher, &history->spool));
	return history->with_patches ? spool_each(&history->spool, print_patch, history) : OK;
}

/* A search may find little for a long time, and a person should not wait for a whole batch. */
static enum error show_progress(struct history *history)
{
	if (!history->report.terminal || clock_steady_ms() - history->shown_ms < SHOW_INTERVAL_MS)
		return OK;
	TRY(action_table_flush(&history->table, true));
	pager_flush(&history->pager);
	history->shown_ms = clock_steady_ms();
	return OK;
}

static enum error take_change(struct history *history)
{
	struct action_report change;
	bool wanted;
	TRY(action_reader_change(&history->reader, &change));
	TRY(is_wanted(history, &change, &wanted));
	if (!wanted)
		return OK;
	TRY(history->report.json ? print_json_change(history, &change)
				 : summary_add(&history->summary, &change));
	history->change_count++;
	return has_details(history) ? spool_add(&history->spool, &change) : OK;
}

static enum error take_action(struct history *history, const struct action_report *action)
{
	TRY(summary_begin(&history->summary, action));
	spool_free(&history->spool);
	history->change_count = 0;
	while (history->reader.changes_left > 0) {
		TRY(take_change(history));
		TRY(show_progress(history));
	}
	if (history->wanted.size > 0 && history->change_count == 0)
		return OK;
	TRY(print_action(history));
	history->listed++;
	return OK;
}

/* Sets `*compacted` to the first kept revision, if the list ends for lack of older ones. */
static enum error list_actions(struct history *history, int64_t *compacted)
{
	TRY(action_reader_start(&history->reader, &history->client, &history->query));
	if (!history->report.json)
		TRY(pager_start(&history->pager));
	history->shown_ms = clock_steady_ms();
	while (history->listed < history->limit) {
		struct action_report report;
		bool ended;
		TRY(action_reader_next(&history->reader, &report, &ended));
		if (ended)
			break;
		if (report.kind == REPORT_COMPACTED)
			*compacted = report.action.first;
		else
			TRY(take_action(history, &report));
	}
	return OK;
}

static enum error print_history(struct history *history)
{
	int64_t compacted = 0;
	const bool searches = history->wanted.size > 0;
	history->query.limit = searches ? INT64_MAX : history->limit;
	history->query.brief = !searches && !has_details(history) && !history->report.json;
	history->table = (struct action_table){
		.coloured = history->report.colour,
		.now_ms = clock_wall_ms(),
		.names = &history->names,
	};
	if (searches || has_details(history))
		TRY(client_open(&history->fetcher, history->client.mountpoint));
	const enum error error = list_actions(history, &compacted);
	TRY(action_table_flush(&history->table, false));
	if (compacted != 0 &&
	    (history->query.since.size > 0 || (history->report.terminal && !history->report.json)))
		cli_say("the history before revision %" PRId64 " was compacted", compacted);
	return error;
}

static enum error take_limit(void *limit, const char *value)
{
	return cli_number("-n", value, 0, INT64_MAX, limit);
}

static enum error take_wanted(void *wanted, const char *value)
{
	*(struct bytes *)wanted = bytes_of_string(value);
	return value[0] != '\0' ? OK : fail(ERR_INVALID, "the TEXT of -S is empty");
}

/* Leaves only the PATHs. -5 is short for -n 5, as in git. */
static int take_short_limits(struct arguments *arguments, int64_t *limit)
{
	int kept = 0;
	for (int i = 0; i < arguments->count; i++) {
		char *word = arguments->words[i];
		if (word[0] != '-' || word[1] == '\0' ||
		    (arguments->dashes >= 0 && i >= arguments->dashes))
			arguments->words[kept++] = word;
		else if (take_limit(limit, word + 1) != OK)
			return cli_usage(arguments, "unknown option %s", word);
	}
	arguments->words[kept] = NULL;
	arguments->count = kept;
	return EXIT_DONE;
}

static enum error make_portable(const char *revision, struct buffer *out)
{
	return revision != NULL ? revision_make_portable(bytes_of_string(revision), out) : OK;
}

static int run_query(struct history *history, char *const *paths, const char *since,
		     const char *until)
{
	struct buffer texts[3] = {0}; /* since, until and the paths */
	enum error error = make_portable(since, &texts[0]);
	if (error == OK)
		error = make_portable(until, &texts[1]);
	if (error == OK)
		error = path_refuse_empty(paths[0]);
	if (error == OK)
		error = client_open(&history->client, paths[0]);
	for (; error == OK && *paths != NULL; paths++) {
		error = action_paths_add(&history->client, *paths, &texts[2]);
		if (error == OK && history->report.terminal)
			action_path_note_symlink(*paths);
	}
	history->query.since = buffer_bytes(&texts[0]);
	history->query.until = buffer_bytes(&texts[1]);
	history->query.paths = buffer_bytes(&texts[2]);
	if (error == OK)
		error = print_history(history);
	const int status = cli_finish(report_end(&history->report, error));

	client_close(&history->client);
	client_close(&history->fetcher);
	action_reader_free(&history->reader);
	action_table_free(&history->table);
	summary_free(&history->summary);
	spool_free(&history->spool);
	for (size_t i = 0; i < COUNT_OF(texts); i++)
		buffer_free(&texts[i]);
	pager_finish(&history->pager);
	return status;
}

static int run_history(struct arguments *arguments)
{
	struct history history = {
		.limit = INT64_MAX,
		.client.descriptor = -1,
		.fetcher.descriptor = -1,
	};
	const char *since = NULL;
	const char *until = NULL;
	bool json = false;
	const struct cli_option options[] = {
		{"max-count", 'n', .each = take_limit, .context = &history.limit},
		{"since", .value = &since, .is_revision = true},
		{"until", .value = &until, .is_revision = true},
		{"patch", 'p', .flag = &history.with_patches},
		{"stat", .flag = &history.with_stat},
		{NULL, 'S', .each = take_wanted, .context = &history.wanted},
		{"deleted", .flag = &history.query.deleted},
		{"all", .flag = &history.query.all},
		converter_option(&history.converter),
		{"json", .flag = &json},
	};
	int status = cli_parse(arguments, options, COUNT_OF(options), 0, OPERANDS_ANY);
	if (status == EXIT_DONE)
		status = take_short_limits(arguments, &history.limit);
	if (status != EXIT_DONE)
		return status;
	if (json && has_details(&history))
		return cli_usage(arguments, "%s and --json do not go together",
				 history.with_patches ? "-p" : "--stat");
	report_begin(&history.report, json);
	history.report.converter = &history.converter;
	status = run_query(&history, arguments->words, since, until);
	return converter_status(&history.converter, status);
}

const struct command command_history = {
	.name = "history",
	.summary = "list the commands that changed files, newest first",
	.usage = "[PATH...] [-n N] [-p] [-S TEXT] [OPTION...]",
	.help = "Lists the actions that changed the PATHs, or the whole mount. An action is the\n"
		"revisions of one command. Each line has its revisions, time, user, program and\n"
		"net changes: A added, M modified, m attributes alone, D deleted, R renamed.\n"
		"A PATH may be a deleted file. One file is followed across renames.\n\n"
		"  -n, --max-count N  stop after N actions; -N is short for it\n"
		"  --since REV        only actions with a change after REV\n"
		"  --until REV        only actions with a change at or before REV\n"
		"  -p, --patch        add diffs, with changes of owner and mode\n"
		"  --stat             add each path, with its count of changed lines\n"
		"  -S TEXT            only changes that added or removed TEXT\n"
		"  --deleted          only the deletions of what is gone now\n"
		"  --all              also editors' scratch files, and actions with no change\n"
		"  --textconv CMD     show a value that is not text as CMD prints it\n"
		"  --json             print an array of objects",
	.example = "revfs history /etc -n 20\n"
		   "revfs history -p -S PermitRootLogin /etc/ssh\n"
		   "revfs history --deleted --since yesterday",
	.run = run_history,
};
