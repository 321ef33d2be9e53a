/* @log and @watch: which events a reader gets. */
#include "fs/entries/table.h"
#include "fs/history/events.h"
#include "fs/text/escape.h"
#include "fs/text/revision.h"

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
	return event_first_revision(mvcc, &spec, &query->from);
}

/* A path or a tag may start with #, but nothing can follow FROM_REV. */
static enum next_word request_grammar(const struct words *words)
{
	struct revision_spec spec;
	size_t used;
	const bool complete =
		words->count > 1 &&
		revision_parse_words(words->word + 1, words->count - 1, &spec, &used) == OK;
	return complete ? NEXT_WORD_NONE : NEXT_WORD_OPTIONAL;
}

static enum error open_narrowed(struct fs *fs, struct bytes request, struct event_query query,
				struct stream **stream)
{
	struct words words = {0};
	enum error error = words_split_by(request_grammar, request, &words);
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

const struct virtual_kind entry_log = {
	.name = "@log", .open_stream = open_log, .takes_request = true};

const struct virtual_kind entry_watch = {
	.name = "@watch",
	.open_stream = open_watch,
	.takes_request = true,
	.endless = true,
};
