/* The verbs that decide what history keeps: those behind `revfs exclude` and `revfs purge`. */
#include "fs/commands/table.h"
#include "fs/history/purge.h"
#include "fs/history/version_search.h"
#include "fs/runtime/fs_lock.h"
#include "fs/text/escape.h"
#include "fs/text/words.h"
#include "mvcc/exclusion.h"

static enum error run_exclude(struct call *call)
{
	size_t refused = 0;
	fs_block_begin(call->fs);
	const enum error error = exclusion_add(call->fs->mvcc, call->fs->config.prefix,
					       call->arguments, call->argument_count, &refused);
	fs_block_end(call->fs);
	return error == ERR_INVALID ? error_context(error, "\"%s\" is no pattern",
						    SHOWN(call->arguments[refused]))
				    : error;
}

static enum error run_include(struct call *call)
{
	size_t refused = 0;
	fs_block_begin(call->fs);
	const enum error error = exclusion_remove(call->fs->mvcc, call->fs->config.prefix,
						  call->arguments, call->argument_count, &refused);
	fs_block_end(call->fs);
	if (error == ERR_NOT_FOUND)
		return fail(error, "\"%s\" is not among the patterns; revfs exclude lists them",
			    SHOWN(call->arguments[refused]));
	return error;
}

/* A pattern that was added under another --prefix is shown as a comment. */
static void list_pattern(void *context, struct bytes base, struct bytes pattern)
{
	struct call *call = context;
	if (!bytes_equal(base, call->fs->config.prefix)) {
		buffer_append(&call->reply, BYTES("# with --prefix "));
		escape_c_quoted(base, &call->reply);
		buffer_append(&call->reply, BYTES(": "));
	}
	buffer_append(&call->reply, pattern);
	buffer_append_byte(&call->reply, '\n');
}

static enum error run_exclusions(struct call *call)
{
	exclusion_each(call->fs->mvcc, list_pattern, call);
	return OK;
}

/* The payload is the text to look for, or empty. */
static enum error run_purge(struct call *call)
{
	const struct purge_request request = {.paths = call->arguments + 1,
					      .path_count = call->argument_count - 1,
					      .text = call->payload,
					      .dry_run = !text_is(call->arguments[0], "apply"),
					      .progress = call->progress};
	if (request.text.size > SEARCH_TEXT_MAX || request.text.size + request.path_count == 0)
		return fail(ERR_INVALID, "a purge needs a path, or a text of at most %zu bytes",
			    SEARCH_TEXT_MAX);
	return purge_history(call->fs, &request, &call->reply);
}

const struct verb retention_verbs[] = {
	{"exclude", "PATTERN...", 1, SIZE_MAX, .writes = true, .run = run_exclude},
	{"include", "PATTERN...", 1, SIZE_MAX, .writes = true, .run = run_include},
	{"exclusions", "", 0, 0, .run = run_exclusions},
	{"purge", "apply|dry-run [PATH...]", 1, SIZE_MAX, .writes = true, .run = run_purge},
	{0},
};
