/* The verbs behind `revfs history`, `undo` and `run`. */
#include <stdlib.h>

#include "fs/commands/table.h"
#include "fs/history/action_report.h"
#include "fs/history/revision_lookup.h"
#include "fs/history/streams.h"
#include "fs/runtime/authors.h"
#include "fs/runtime/syncer.h"
#include "fs/text/number.h"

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

/* The reply to `run`, which never comes to an end: closing it ends the run. */
struct run_holder {
	struct stream stream;
	struct run *run;
};

static enum error holder_produce(struct stream *stream, struct buffer *out, enum stream_state *state)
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
	{"run", "PROGRAM MESSAGE", 2, 2, .run = run_run},
	{0},
};
