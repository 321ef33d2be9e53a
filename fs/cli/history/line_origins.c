/*
 * Tracing lines back, an action at a time and then within the action.
 *
 * 1. A line that is in the version before an action is older than the action, whatever the action
 *    did meanwhile. So a save that empties or replaces the file claims only what it changed.
 * 2. Any other line belongs to the oldest of the action's versions from which on it was always
 * there.
 * 3. Nothing more is fetched once every line has its origin.
 */
#include "fs/cli/history/line_origins.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/cli/history/action_reader.h"
#include "fs/cli/history/version_text.h"
#include "fs/text/line_diff.h"
#include "store/base/byte_list.h"
#include "store/base/numbers.h"

/* A line without an origin: its number in the file, and in the text of its trace. */
struct open_line {
	size_t in_file;
	size_t in_text;
};

/* Open lines in order, and a version that has them. */
struct trace {
	struct buffer text;
	struct open_line *lines; /* with room for all the lines of the file */
	size_t count;
};

struct version {
	struct origin origin;
	struct reported_version facts; /* absent for a deletion */
};

struct tracer {
	struct line_origins *result;
	struct client clients[3]; /* for the two readers, and for fetching */
	struct action_reader actions;
	struct action_reader versions;
	struct buffer key; /* of the name that is being followed */

	struct trace trace; /* its text is that of `current` */
	struct version current;
	struct version older; /* the one before it; `origin.facts.last` is 0 if there is none */
	struct trace passed;  /* to the version before the action */
	struct trace spare;
};

static int64_t revision_of(const struct version *version)
{
	return version->origin.facts.last;
}

/* Makes `older` current, and reads the version before that. */
static enum error step_back(struct tracer *tracer)
{
	struct action_report report;
	struct origin *origin = &tracer->older.origin;
	bool ended;
	tracer->current = tracer->older;
	tracer->older = (struct version){0};
	TRY(action_reader_next(&tracer->versions, &report, &ended));
	if (ended || tracer->versions.changes_left == 0)
		return OK;
	origin->facts = report.action;
	origin->program_size = smaller(report.program.size, sizeof origin->program);
	memcpy(origin->program, report.program.data, origin->program_size);
	origin->host_size = smaller(report.host.size, sizeof origin->host);
	memcpy(origin->host, report.host.data, origin->host_size);
	TRY(action_reader_change(&tracer->versions, &report));
	origin->compacted = report.change.before.revision == VERSION_COMPACTED;
	tracer->older.facts = report.change.after;
	return buffer_set(&tracer->key, report.key);
}

/* Leaves the newest version in `older`. */
static enum error start_versions(struct tracer *tracer, struct bytes path, struct bytes revision)
{
	const struct bytes arguments[] = {path, revision};
	const struct request request = {"versions", arguments, COUNT_OF(arguments), {0}};
	TRY(action_reader_call(&tracer->versions, &tracer->clients[1], &request));
	tracer->older = (struct version){0};
	return step_back(tracer);
}

/* A version that is not text has none of the lines. */
static enum error fetch(struct tracer *tracer, struct file_version version, struct buffer *text)
{
	enum text_kind kind;
	TRY(version_fetch_text(&tracer->clients[2], &version, text, &kind));
	if (kind != TEXT_LINES)
		buffer_clear(text);
	return OK;
}

/* Moves to `earlier` the lines of `trace` that the text of `earlier` has too. */
static enum error pass_lines(struct trace *trace, struct trace *earlier)
{
	struct line_diff diff;
	TRY(line_diff_compute(buffer_bytes(&earlier->text), buffer_bytes(&trace->text), &diff));
	size_t kept = 0;
	size_t next = 0;
	size_t ends[2] = {0}; /* of the hunk before the line, in the earlier text and in this one */
	earlier->count = 0;
	for (size_t i = 0; i < trace->count; i++) {
		const struct open_line line = trace->lines[i];
		for (; next < diff.count && diff.hunks[next].after.first <= line.in_text; next++) {
			ends[0] = diff.hunks[next].before.first + diff.hunks[next].before.count;
			ends[1] = diff.hunks[next].after.first + diff.hunks[next].after.count;
		}
		if (line.in_text < ends[1])
			trace->lines[kept++] = line;
		else
			earlier->lines[earlier->count++] =
				(struct open_line){line.in_file, ends[0] + line.in_text - ends[1]};
	}
	trace->count = kept;
	line_diff_free(&diff);
	return OK;
}

/* Gives all the open lines of the trace to the current version. */
static enum error settle_lines(struct tracer *tracer)
{
	struct line_origins *result = tracer->result;
	if (tracer->trace.count == 0)
		return OK;
	for (size_t i = 0; i < tracer->trace.count; i++)
		result->of_line[tracer->trace.lines[i].in_file] =
			result->origins.size / sizeof(struct origin);
	tracer->trace.count = 0;
	buffer_append(&result->origins, bytes_of(&tracer->current.origin, sizeof(struct origin)));
	return buffer_status(&result->origins);
}

static void swap_traces(struct trace *a, struct trace *b)
{
	const struct trace first = *a;
	*a = *b;
	*b = first;
}

/* Settles the lines that the version before the current one lacks, and goes on from that one. */
static enum error pass_to_older(struct tracer *tracer)
{
	const struct file_version older = {buffer_bytes(&tracer->key), tracer->older.facts};
	TRY(fetch(tracer, older, &tracer->spare.text));
	TRY(pass_lines(&tracer->trace, &tracer->spare));
	TRY(settle_lines(tracer));
	swap_traces(&tracer->trace, &tracer->spare);
	return step_back(tracer);
}

/* Settles all the open lines among the versions after `floor`. */
static enum error settle_after(struct tracer *tracer, int64_t floor)
{
	while (tracer->trace.count > 0 && revision_of(&tracer->older) > floor)
		TRY(pass_to_older(tracer));
	return settle_lines(tracer);
}

static enum error trace_change(struct tracer *tracer, int64_t action_first,
			       const struct action_report *change)
{
	struct file_version versions[2];
	versions_of_change(change, versions);
	const int64_t before = versions[0].facts.revision;
	const bool modified = change->change.status == CHANGE_MODIFIED;
	TRY(fetch(tracer, versions[0], &tracer->passed.text));
	TRY(pass_lines(&tracer->trace, &tracer->passed));
	TRY(settle_after(tracer, modified ? before : action_first - 1));
	swap_traces(&tracer->trace, &tracer->passed);
	if (tracer->trace.count == 0)
		return OK;
	if (!modified) {
		char revision[24];
		(void)snprintf(revision, sizeof revision, "%" PRId64, before);
		TRY(start_versions(tracer, change->from_path, bytes_of_string(revision)));
	}
	while (revision_of(&tracer->older) >= before)
		TRY(step_back(tracer));
	return OK;
}

/* Where actions ran at the same time, the trace may be past a change already. */
static bool leads_back(const struct tracer *tracer, const struct action_report *change)
{
	const struct net_change_facts *facts = &change->change;
	return bytes_equal(change->key, buffer_bytes(&tracer->key)) &&
	       facts->status != CHANGE_ATTRIBUTES && facts->status != CHANGE_DELETED &&
	       !version_is_unknown(facts->before) &&
	       facts->before.revision < revision_of(&tracer->current);
}

static enum error trace_actions(struct tracer *tracer, struct bytes paths)
{
	char until[24];
	(void)snprintf(until, sizeof until, "%" PRId64, revision_of(&tracer->current));
	const struct history_request request = {
		.until = bytes_of_string(until), .limit = INT64_MAX, .all = true, .paths = paths};
	TRY(action_reader_start(&tracer->actions, &tracer->clients[0], &request));
	while (tracer->trace.count > 0) {
		struct action_report report;
		bool ended;
		TRY(action_reader_next(&tracer->actions, &report, &ended));
		if (ended)
			break;
		const int64_t first = report.action.first;
		while (tracer->trace.count > 0 && tracer->actions.changes_left > 0) {
			TRY(action_reader_change(&tracer->actions, &report));
			if (!leads_back(tracer, &report))
				continue;
			TRY(trace_change(tracer, first, &report));
			break;
		}
	}
	return OK;
}

static enum error trace_file(struct tracer *tracer, struct bytes path, struct bytes revision)
{
	TRY(start_versions(tracer, path, revision));
	tracer->current.origin.facts.uid = AUTHOR_UNKNOWN;
	tracer->current.origin.facts.login_uid = AUTHOR_UNKNOWN;
	TRY(pass_to_older(tracer));
	if (tracer->trace.count == 0)
		return OK;
	struct buffer paths = {0};
	byte_list_add(&paths, path);
	const enum error error =
		paths.failed ? ERR_NO_MEMORY : trace_actions(tracer, buffer_bytes(&paths));
	buffer_free(&paths);
	/* Lines are left only where the history is compacted. */
	return error != OK ? error : settle_after(tracer, 0);
}

enum error line_origins_find(const char *mountpoint, struct bytes path, struct bytes revision,
			     struct bytes text, struct line_origins *result)
{
	const size_t count = text_count_lines(text);
	*result = (struct line_origins){.of_line = calloc(count + 1, sizeof(size_t)),
					.line_count = count};
	struct tracer tracer = {.result = result};
	struct trace *const traces[] = {&tracer.trace, &tracer.passed, &tracer.spare};
	enum error error =
		result->of_line != NULL ? buffer_set(&tracer.trace.text, text) : ERR_NO_MEMORY;
	for (size_t i = 0; error == OK && i < COUNT_OF(traces); i++) {
		traces[i]->lines = calloc(count + 1, sizeof(struct open_line));
		error = traces[i]->lines != NULL ? OK : ERR_NO_MEMORY;
	}
	for (size_t i = 0; error == OK && i < COUNT_OF(tracer.clients); i++)
		error = client_open(&tracer.clients[i], mountpoint);
	for (size_t i = 0; error == OK && i < count; i++)
		tracer.trace.lines[tracer.trace.count++] = (struct open_line){i, i};
	if (error == OK)
		error = trace_file(&tracer, path, revision);

	for (size_t i = 0; i < COUNT_OF(traces); i++) {
		buffer_free(&traces[i]->text);
		free(traces[i]->lines);
	}
	for (size_t i = 0; i < COUNT_OF(tracer.clients); i++)
		client_close(&tracer.clients[i]);
	action_reader_free(&tracer.actions);
	action_reader_free(&tracer.versions);
	buffer_free(&tracer.key);
	return error;
}

void line_origins_free(struct line_origins *result)
{
	buffer_free(&result->origins);
	free(result->of_line);
}
