/* The verbs behind `revfs send` and `revfs export --git`. */
#include <stdlib.h>

#include "fs/commands/call_path.h"
#include "fs/commands/table.h"
#include "fs/export/git_stream.h"
#include "fs/history/revision_lookup.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/syncer.h"
#include "fs/text/escape.h"
#include "mvcc/copy/send.h"

struct send_stream {
	struct stream stream;
	struct sender *sender;
};

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	bool ended = false;
	TRY(sender_produce(CONTAINER_OF(stream, struct send_stream, stream)->sender, out, &ended));
	*state = ended ? STREAM_END : STREAM_MORE;
	return OK;
}

static void close_stream(struct stream *stream)
{
	struct send_stream *send = CONTAINER_OF(stream, struct send_stream, stream);
	if (send->sender != NULL)
		sender_close(send->sender);
	free(send);
}

/* Revision 1 is the empty tree, which every receiver has. */
static enum error resolve_since(struct fs *fs, struct bytes text, int64_t *since)
{
	struct revision_spec spec;
	*since = 1;
	if (text.size == 0)
		return OK;
	TRY(revision_parse(text, &spec));
	if (spec.kind == REVISION_NUMBER && spec.number <= 1)
		return OK;
	const enum error error = lookup_diff_end(fs, &spec, since);
	if (error != ERR_COMPACTED)
		return error;
	return error_context(error,
			     "only a tag would have kept that revision, so send without --since");
}

static enum error run_send(struct call *call)
{
	struct fs *fs = call->fs;
	int64_t since;
	TRY(resolve_since(fs, call->arguments[0], &since));
	struct send_stream *send = calloc(1, sizeof *send);
	if (send == NULL)
		return ERR_NO_MEMORY;
	send->stream = (struct stream){.produce = produce, .close = close_stream};
	call->stream = &send->stream;
	fs_block_begin(fs);
	const enum error error = sender_open(fs->mvcc, since, &send->sender);
	fs_block_end(fs);
	TRY(error);
	return fs_make_durable(fs, sender_revision(send->sender));
}

static enum error run_export_git(struct call *call)
{
	const struct bytes path = call->arguments[0];
	bool found = true;
	if (path.size > 0)
		TRY(call_path_has_versions(call, path, &found));
	if (!found)
		return fail(ERR_NOT_FOUND, "%s has no history", SHOWN(path));
	return git_stream_open(call->fs, path, &call->stream);
}

const struct verb copy_verbs[] = {
	{.name = "send", .usage = "SINCE", .arguments_min = 1, .arguments_max = 1, .run = run_send},
	{.name = "export-git",
	 .usage = "PATH",
	 .arguments_min = 1,
	 .arguments_max = 1,
	 .run = run_export_git},
	{0},
};
