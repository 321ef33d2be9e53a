/* The verbs behind `revfs history`, `blame`, `undo` and `run`. */
#include <stdlib.h>

#include "fs/commands/call_path.h"
#include "fs/commands/table.h"
#include "fs/commands/undo_reply.h"
#include "fs/history/action_report.h"
#include "fs/history/revision_lookup.h"
#include "fs/history/streams.h"
#include "fs/runtime/authors.h"
#include "fs/runtime/syncer.h"
#include "fs/text/number.h"
#include "fs/undo/undo.h"

static bool has_flag(struct bytes flags, uint8_t flag)
{
	return bytes_find(flags, flag) < flags.size;
}

/* An empty `text` leaves `*revision` as it is. */
static enum error resolve_bound(struct mvcc *mvcc, struct bytes text, int64_t *revision)
{
	return text.size > 0 ? revision_resolve_bound(mvcc, text, revision) : OK;
}

static enum error run_history(struct call *call)
{
	struct fs *fs = call->fs;
	const struct bytes flags = call->arguments[3];
	struct action_query query = {.until = mvcc_revision(fs->mvcc),
				     .all = has_flag(flags, HISTORY_ALL),
				     .only_deleted = has_flag(flags, HISTORY_DELETED),
				     .brief = has_flag(flags, HISTORY_BRIEF)};
	int64_t limit;
	TRY(integer_parse_within(call->arguments[2], 0, INT64_MAX, &limit));
	query.limit = (uint64_t)limit;
	TRY(resolve_bound(fs->mvcc, call->arguments[0], &query.after));
	TRY(resolve_bound(fs->mvcc, call->arguments[1], &query.until));
	TRY(fs_make_durable(fs, mvcc_revision(fs->mvcc)));
	return action_stream_open(fs, &query, call->arguments + 4, call->argument_count - 4,
				  &call->stream);
}

/* `ends[0]` is used only for a range. */
static enum error resolve_target(struct fs *fs, const struct revision_spec ends[2], bool is_range,
				 struct undo_query *query)
{
	query->what = is_range ? UNDO_RANGE : UNDO_ACTION;
	if (is_range)
		TRY(lookup_diff_end(fs, &ends[0], &query->after));
	return lookup_revision(fs, &ends[1], &query->last);
}

static enum error undo_for_command(struct call *call, bool dry_run, bool batched)
{
	const struct bytes *arguments = call->arguments;
	struct undo_query query = {.message = arguments[2],
				   .paths = arguments + 3,
				   .path_count = call->argument_count - 3,
				   .dry_run = dry_run,
				   .batched = batched};
	struct revision_spec ends[2];
	for (size_t i = 0; i < 2; i++)
		if (arguments[i].size > 0)
			TRY(revision_parse(arguments[i], &ends[i]));
	if (arguments[1].size > 0)
		TRY(resolve_target(call->fs, ends, arguments[0].size > 0, &query));
	struct undo_result result = {0};
	enum error error = undo_run(call->fs, &call->caller, &query, &result);
	if (error == ERR_CONFLICT && result.conflicts.size > 0) {
		buffer_append_byte(&call->reply, UNDO_REPLY_CONFLICT);
		buffer_append(&call->reply, buffer_bytes(&result.conflicts));
		buffer_printf(&call->reply, "%s\n", error_message(error));
		error = OK;
	} else if (error == OK) {
		buffer_append_byte(&call->reply, UNDO_REPLY_DONE);
		buffer_append(&call->reply, buffer_bytes(&result.changes));
		buffer_append(&call->reply, buffer_bytes(&result.summary));
	}
	undo_result_free(&result);
	return error == OK && dry_run ? fs_make_durable(call->fs, mvcc_revision(call->fs->mvcc))
				      : error;
}

static enum error run_undo_paths(struct call *call)
{
	return undo_for_command(call, false, false);
}

static enum error run_undo_dry_run(struct call *call)
{
	return undo_for_command(call, true, false);
}

static enum error run_undo_batched(struct call *call)
{
	return undo_for_command(call, false, true);
}

static enum error run_undo_batched_dry_run(struct call *call)
{
	return undo_for_command(call, true, true);
}

/* Reads a REV or a range off the front of the arguments, and sets `*used` to how many it took. */
static enum error take_ctl_target(struct call *call, struct undo_query *query, size_t *used)
{
	const struct bytes first = call->arguments[0];
	const bool is_range = memmem(first.data, first.size, "..", 2) != NULL;
	struct revision_spec ends[2];
	*used = 1;
	TRY(is_range ? revision_parse_range(first, ends)
		     : revision_parse_words(call->arguments, call->argument_count, &ends[1], used));
	return resolve_target(call->fs, ends, is_range, query);
}

/* A PATH with no REV before it starts with a slash, as no REV does. */
static enum error run_undo(struct call *call)
{
	struct bytes paths[WORDS_MAX];
	struct undo_query query = {.paths = paths};
	size_t used = 0;
	if (call->argument_count > 0 && !bytes_has_prefix(call->arguments[0], BYTES("/")))
		TRY(take_ctl_target(call, &query, &used));
	while (used < call->argument_count)
		TRY(call_path(call, call->arguments[used++], &paths[query.path_count++]));
	struct undo_result result = {0};
	const enum error error = undo_run(call->fs, &call->caller, &query, &result);
	if (error == OK)
		buffer_append(&call->reply, buffer_bytes(&result.summary));
	undo_result_free(&result);
	return error;
}

static enum error run_versions(struct call *call)
{
	struct fs *fs = call->fs;
	int64_t until = mvcc_revision(fs->mvcc);
	TRY(resolve_bound(fs->mvcc, call->arguments[1], &until));
	TRY(fs_make_durable(fs, until));
	return file_versions_stream_open(fs, call->arguments[0], until, &call->stream);
}

/* The reply to `run`, which never comes to an end: closing it ends the run. */
struct run_holder {
	struct stream stream;
	struct run *run;
};

static enum error holder_produce(struct stream *stream, struct buffer *out,
				 enum stream_state *state)
{
	(void)stream;
	(void)out;
	*state = STREAM_WAIT;
	return OK;
}

static void holder_close(struct stream *stream)
{
	struct run_holder *holder = CONTAINER_OF(stream, struct run_holder, stream);
	run_end(holder->run);
	free(holder);
}

static enum error run_run(struct call *call)
{
	const struct action_label label = {
		.kind = ACTION_RUN, .program = call->arguments[0], .message = call->arguments[1]};
	TRY(command_check_writable(call));
	TRY(action_check_message(label.message));
	struct run_holder *holder = calloc(1, sizeof *holder);
	const enum error error = holder != NULL
					 ? run_begin(call->fs, &call->caller, label, &holder->run)
					 : ERR_NO_MEMORY;
	if (error != OK) {
		free(holder);
		return error;
	}
	holder->stream = (struct stream){.produce = holder_produce, .close = holder_close};
	call->stream = &holder->stream;
	return OK;
}

const struct verb action_verbs[] = {
	{"history", "SINCE UNTIL LIMIT FLAGS [PATH...]", 4, SIZE_MAX, .run = run_history},
	{"undo", "[REV] [PATH...]", 0, WORDS_MAX, .writes = true, .in_ctl = true, .run = run_undo},
	{"undo-paths", "AFTER LAST MESSAGE [PATH...]", 3, SIZE_MAX, .writes = true,
	 .run = run_undo_paths},
	{"undo-dry-run", "AFTER LAST MESSAGE [PATH...]", 3, SIZE_MAX, .run = run_undo_dry_run},
	{"undo-batched", "AFTER LAST MESSAGE [PATH...]", 3, SIZE_MAX, .writes = true,
	 .run = run_undo_batched},
	{"undo-batched-dry-run", "AFTER LAST MESSAGE [PATH...]", 3, SIZE_MAX,
	 .run = run_undo_batched_dry_run},
	{"versions", "PATH UNTIL", 2, 2, .run = run_versions},
	{"run", "PROGRAM MESSAGE", 2, 2, .run = run_run},
	{0},
};
