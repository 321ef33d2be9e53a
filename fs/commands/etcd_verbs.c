/* The verb behind `revfs export --etcd`. Its reply is the rows that etcd_export_next gives. */
#include <stdlib.h>

#include "fs/commands/table.h"
#include "fs/history/revision_lookup.h"
#include "fs/runtime/fs_lock.h"
#include "fs/text/escape.h"
#include "mvcc/copy/followed_prefix.h"
#include "mvcc/etcd/files/export.h"

struct export_stream {
	struct stream stream;
	struct etcd_export *export;
};

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	bool ended;
	TRY(etcd_export_next(CONTAINER_OF(stream, struct export_stream, stream)->export,
			     STREAM_PIECE_SIZE, out, &ended));
	if (ended)
		*state = STREAM_END;
	return OK;
}

static void close_stream(struct stream *stream)
{
	struct export_stream *own = CONTAINER_OF(stream, struct export_stream, stream);
	etcd_export_close(own->export);
	free(own);
}

static enum error describe_source(struct fs *fs, struct export_source *source)
{
	struct buffer prefix = {0};
	*source = (struct export_source){.uid = fs->uid, .gid = fs->gid};
	enum error error = followed_prefix_find(fs->mvcc, &source->is_replica, &prefix);
	if (error == OK && prefix.size > 0)
		error = fail(ERR_INVALID,
			     "%s follows only the keys under %s, so a cluster that was "
			     "restored from it would lose all others; use revfs restore --batched",
			     source->is_replica ? "this replica"
						: "this is a copy of a replica that",
			     SHOWN(buffer_bytes(&prefix)));
	buffer_free(&prefix);
	return error;
}

/* An empty REV is the revision that the mount's root shows. */
static enum error run_export(struct call *call)
{
	struct fs *fs = call->fs;
	struct export_source source;
	struct revision_spec spec = REVISION_LATEST;
	int64_t revision = fs->config.revision;
	TRY(describe_source(fs, &source));
	if (call->arguments[0].size > 0)
		TRY(revision_parse(call->arguments[0], &spec));
	if (call->arguments[0].size > 0 || revision == 0)
		TRY(lookup_revision(fs, &spec, &revision));
	struct export_stream *own = malloc(sizeof *own);
	if (own == NULL)
		return ERR_NO_MEMORY;
	own->stream = (struct stream){.produce = produce, .close = close_stream};
	fs_block_begin(fs);
	const enum error error = etcd_export_open(fs->mvcc, revision, source, &own->export);
	fs_block_end(fs);
	if (error != OK)
		free(own);
	else
		call->stream = &own->stream;
	return error;
}

const struct verb etcd_verbs[] = {
	{"export-etcd", "REV", 1, 1, .run = run_export},
	{0},
};
