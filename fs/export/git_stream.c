/*
 * Reads the rows in order, and makes a commit where an action ends. Its tree is the whole tree of
 * that revision, with whatever actions that were still running had done by then. Where history is
 * compacted, each revision that is still readable gets a commit.
 */
#include "fs/export/git_stream.h"

#include <inttypes.h>
#include <stdlib.h>

#include "fs/export/git_changes.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/syncer.h"
#include "fs/text/escape.h"
#include "mvcc/action.h"
#include "mvcc/copy/outline.h"
#include "mvcc/exclusion.h"
#include "mvcc/history.h"
#include "store/base/numbers.h"

/* An action that has changed something and has no commit yet. */
struct open_action {
	int64_t end;	     /* the revision of its commit */
	struct record first; /* only the place, the action and the author */
};

struct git_stream {
	struct stream stream;
	struct mvcc *mvcc;
	struct scope scope;
	struct outline outline;
	struct git_changes changes;
	struct buffer open;   /* of struct open_action; no two have the same end */
	struct revision next; /* the first row that is not read yet */
	int64_t time_ms;      /* of the row before it */
	bool committing;
	struct action_row action;
	struct buffer message;
	struct buffer text; /* output that is not in a part yet */

	size_t rows_left; /* these two are for one scan */
	enum error error;
};

static void put_part(struct buffer *out, enum git_part kind, uint64_t number)
{
	uint8_t head[GIT_PART_HEAD_SIZE] = {(uint8_t)kind};
	be64_store(head + 1, number);
	buffer_append(out, bytes_of(head, sizeof head));
}

static enum error flush_text(struct git_stream *git, struct buffer *out)
{
	TRY(buffer_status(&git->text));
	put_part(out, GIT_PART_TEXT, git->text.size);
	buffer_append(out, buffer_bytes(&git->text));
	buffer_clear(&git->text);
	return OK;
}

static struct open_action *open_actions(const struct git_stream *git, size_t *count)
{
	*count = git->open.size / sizeof(struct open_action);
	return (void *)git->open.data;
}

/* NULL if none is open. */
static struct open_action *first_to_end(const struct git_stream *git)
{
	size_t count;
	struct open_action *open = open_actions(git, &count);
	struct open_action *first = NULL;
	for (size_t i = 0; i < count; i++)
		if (first == NULL || open[i].end < first->end)
			first = &open[i];
	return first;
}

/* Whether the revision before this one is readable too, so that an action can be told apart. */
static bool is_in_whole_history(const struct git_stream *git, int64_t revision)
{
	return outline_first_readable(&git->outline, revision - 1) == revision - 1 &&
	       outline_first_readable(&git->outline, revision) == revision;
}

static enum error open_action_of(struct git_stream *git, const struct record *record)
{
	size_t count;
	const struct open_action *open = open_actions(git, &count);
	struct open_action added = {
		record->at.main,
		{.at = record->at, .action = record->action, .author = record->author}};
	/* A marker has lost its action, which may well be one that is open. */
	if (record->dropped && record->action == 0 && count > 0)
		return OK;
	for (size_t i = 0; i < count; i++)
		if (open[i].end == record->at.main ||
		    (record->action != 0 && open[i].first.action == record->action))
			return OK;
	if (is_in_whole_history(git, record->at.main)) {
		TRY(action_of_record(git->mvcc, record, &git->action));
		added.end = earlier_of(git->action.last, git->outline.head.revision);
	} else {
		added.first = (struct record){.author = AUTHOR_UNKNOWN};
	}
	added.end = outline_first_readable(&git->outline, added.end);
	for (size_t i = 0; i < count; i++)
		if (open[i].end == added.end)
			return OK;
	buffer_append(&git->open, bytes_of(&added, sizeof added));
	return buffer_status(&git->open);
}

static bool read_row(void *context, const struct record *record)
{
	struct git_stream *git = context;
	const struct open_action *first = first_to_end(git);
	if (first != NULL && first->end < record->at.main)
		return false;
	git->next = (struct revision){record->at.main, record->at.sub + 1};
	git->time_ms = record->time_ms;
	if (scope_holds(&git->scope, record->key) && !mvcc_is_excluded(git->mvcc, record->key)) {
		git->error = git_changes_add(&git->changes, record->key);
		if (git->error == OK)
			git->error = open_action_of(git, record);
	}
	return git->error == OK && --git->rows_left > 0;
}

static void write_message(const struct action_row *action, int64_t end, struct buffer *out)
{
	const struct action_label *label = &action->label;
	buffer_clear(out);
	if (label->message.size > 0)
		escape_terminal(label->message, out); /* git log prints it as it is */
	else if (label->program.size > 0)
		escape_c(label->program, out);
	else
		buffer_printf(out, "Revision %" PRId64, end);
	buffer_printf(out, "\n\nRevisions: ");
	if (action->first != 0 && action->first != end)
		buffer_printf(out, "%" PRId64 "..", action->first);
	buffer_printf(out, "%" PRId64 "\n", end);
}

static enum error write_person(struct git_stream *git, const char *role, uint32_t uid,
			       int64_t time_ms, struct buffer *out)
{
	buffer_printf(&git->text, "%s ", role);
	TRY(flush_text(git, out));
	put_part(out, GIT_PART_USER, uid);
	buffer_printf(&git->text, " <> %" PRId64 " +0000\n", time_ms / 1000);
	return OK;
}

static enum error write_heading(struct git_stream *git, const struct open_action *ended,
				struct buffer *out)
{
	const struct action_label *label = &git->action.label;
	int64_t time_ms;
	TRY(action_of_record(git->mvcc, &ended->first, &git->action));
	TRY(history_time_of(git->mvcc, ended->end, &time_ms));
	if (time_ms == 0)
		time_ms = git->time_ms;
	write_message(&git->action, ended->end, &git->message);
	TRY(buffer_status(&git->message));
	buffer_printf(&git->text, "commit refs/heads/main\n");
	TRY(write_person(git, "author",
			 label->login_uid != AUTHOR_UNKNOWN ? label->login_uid : label->uid,
			 time_ms, out));
	TRY(write_person(git, "committer", label->uid, time_ms, out));
	buffer_printf(&git->text, "data %zu\n", git->message.size);
	buffer_append(&git->text, buffer_bytes(&git->message));
	return OK;
}

static enum error begin_commit(struct git_stream *git, struct open_action *first,
			       struct buffer *out)
{
	size_t count;
	const struct open_action *open = open_actions(git, &count);
	const struct open_action ended = *first;
	bool differs;
	*first = open[count - 1];
	git->open.size -= sizeof *open;
	git->committing = true;
	TRY(git_changes_begin(&git->changes, ended.end, &differs));
	return differs ? write_heading(git, &ended, out) : OK;
}

static enum error step(struct git_stream *git, struct buffer *out, enum stream_state *state)
{
	if (git->committing) {
		bool done;
		git->rows_left--;
		TRY(git_changes_step(&git->changes, &git->text, &done));
		git->committing = !done;
		return OK;
	}
	const int64_t from = git->next.main;
	TRY(history_scan_stored(git->mvcc, git->next, git->outline.head.revision, FORWARD, read_row,
				git));
	TRY(git->error);
	TRY(outline_check_ahead(&git->outline, from));
	if (git->rows_left == 0)
		return OK;
	if (git->open.size > 0)
		return begin_commit(git, first_to_end(git), out);
	buffer_printf(&git->text, "done\n");
	*state = STREAM_END;
	return OK;
}

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct git_stream *git = CONTAINER_OF(stream, struct git_stream, stream);
	git->rows_left = STREAM_PIECE_ROWS;
	while (*state == STREAM_MORE && git->rows_left > 0 &&
	       out->size + git->text.size < STREAM_PIECE_SIZE)
		TRY(step(git, out, state));
	return flush_text(git, out);
}

static void close_stream(struct stream *stream)
{
	struct git_stream *git = CONTAINER_OF(stream, struct git_stream, stream);
	git_changes_free(&git->changes);
	outline_free(&git->outline);
	scope_free(&git->scope);
	action_row_free(&git->action);
	buffer_free(&git->open);
	buffer_free(&git->message);
	buffer_free(&git->text);
	free(git);
}

enum error git_stream_open(struct fs *fs, struct bytes path, struct stream **stream)
{
	struct git_stream *git = calloc(1, sizeof *git);
	if (git == NULL)
		return ERR_NO_MEMORY;
	git->stream = (struct stream){.produce = produce, .close = close_stream};
	git->mvcc = fs->mvcc;
	git->changes = (struct git_changes){.fs = fs, .scope = &git->scope};
	/* With this, git refuses a stream that has been cut short. */
	buffer_printf(&git->text, "feature done\n");
	enum error error = scope_parse(fs->mvcc, fs->config.prefix, path, &git->scope);
	fs_block_begin(fs);
	if (error == OK)
		error = outline_take(fs->mvcc, &git->outline);
	fs_block_end(fs);
	if (error == OK)
		error = fs_make_durable(fs, git->outline.head.revision);
	if (error == OK)
		*stream = &git->stream;
	else
		close_stream(&git->stream);
	return error;
}
