/* @log, @watch and the verb behind `revfs watch`: which events a reader gets. */
#include "fs/entries/table.h"
#include "fs/history/events.h"
#include "fs/text/escape.h"
#include "fs/text/revision.h"

/* A TIME starts with what came after it; any other REV with that revision itself. */
static enum error first_revision(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *from)
{
	const enum error error = revision_number(mvcc, spec, from);
	const bool before_all = error == ERR_RANGE || error == ERR_NOT_FOUND;
	if (error != OK && !before_all)
		return error;
	if (before_all)
		*from = 1;
	else if (spec->kind == REVISION_TIME)
		++*from;
	return OK;
}

static enum error narrow(struct mvcc *mvcc, const struct words *words, struct event_query *query)
{
	if (words->count > 0)
		query->path = words->word[0];
	if (words->count < 2)
		return OK;
	struct revision_spec spec;
	size_t used;
	TRY(error_context(revision_parse_words(words->word + 1, words->count - 1, &spec, &used),
			  "in PATH [FROM_REV]"));
	if (1 + used < words->count)
		return fail(ERR_INVALID,
			    "\"%s\" follows PATH FROM_REV; quote a path that holds spaces",
			    SHOWN(words->word[1 + used]));
	return first_revision(mvcc, &spec, &query->from);
}

static enum error open_narrowed(struct fs *fs, struct bytes request, struct event_query query,
				struct stream **stream)
{
	struct words words = {0};
	enum error error = words_split(request, &words);
	if (error == OK)
		error = narrow(fs->mvcc, &words, &query);
	if (error == OK)
		error = event_stream_open(fs, &query, stream);
	words_free(&words);
	return error;
}

static enum error open_log(struct virtual_node *file, struct bytes request, struct stream **stream)
{
	return open_narrowed(file->node.fs, request, (struct event_query){.until = file->revision},
			     stream);
}

static enum error open_watch(struct virtual_node *file, struct bytes request,
			     struct stream **stream)
{
	return open_narrowed(file->node.fs, request,
			     (struct event_query){.from = file->revision + 1}, stream);
}

/* An empty FROM_REV means from now on. */
static enum error run_watch(struct call *call)
{
	struct mvcc *mvcc = call->fs->mvcc;
	struct event_query query = {.path = call->arguments[0], .from = mvcc_revision(mvcc) + 1};
	if (call->arguments[1].size > 0) {
		struct revision_spec spec;
		TRY(revision_parse(call->arguments[1], &spec));
		TRY(first_revision(mvcc, &spec, &query.from));
	}
	return event_stream_open(call->fs, &query, &call->stream);
}

const struct virtual_kind entry_log = {
	.name = "@log", .open_stream = open_log, .takes_request = true};

const struct virtual_kind entry_watch = {
	.name = "@watch",
	.open_stream = open_watch,
	.takes_request = true,
	.endless = true,
};

const struct verb watch_verbs[] = {
	{.name = "watch",
	 .usage = "PATH FROM_REV",
	 .arguments_min = 2,
	 .arguments_max = 2,
	 .run = run_watch},
	{0},
};
