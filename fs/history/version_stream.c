/* The bytes of one version, a piece at a time. */
#include <inttypes.h>
#include <stdlib.h>

#include "fs/history/streams.h"
#include "fs/text/escape.h"
#include "mvcc/history.h"

struct version_stream {
	struct stream stream;
	struct content *content;
	uint64_t offset;
};

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct version_stream *version = CONTAINER_OF(stream, struct version_stream, stream);
	void *space = buffer_extend(out, STREAM_PIECE_SIZE);
	if (space == NULL)
		return ERR_NO_MEMORY;
	size_t got = 0;
	const enum error error =
		content_read(version->content, version->offset, space, STREAM_PIECE_SIZE, &got);
	out->size -= STREAM_PIECE_SIZE - (error == OK ? got : 0);
	version->offset += got;
	if (version->offset == content_size(version->content))
		*state = STREAM_END;
	return error;
}

static void close_stream(struct stream *stream)
{
	struct version_stream *version = CONTAINER_OF(stream, struct version_stream, stream);
	content_close(version->content);
	free(version);
}

static enum error open_content(struct fs *fs, struct bytes key, int64_t revision,
			       struct content **content)
{
	struct row row = {0};
	enum error error = history_get(fs->mvcc, key, revision, &row);
	if (error == OK) {
		const struct bytes target = row.record.attrs.target;
		const struct value value =
			target.size > 0 ? value_of_bytes(target) : row.record.value;
		error = content_open(mvcc_store(fs->mvcc), &value, content);
	}
	row_free(&row);
	if (error == ERR_NOT_FOUND || error == ERR_COMPACTED)
		return fail(ERR_COMPACTED,
			    "the version of %s from revision %" PRId64 " was compacted", SHOWN(key),
			    revision);
	return error;
}

enum error version_stream_open(struct fs *fs, struct bytes key, int64_t revision,
			       struct stream **stream)
{
	struct version_stream *version = calloc(1, sizeof *version);
	if (version == NULL)
		return ERR_NO_MEMORY;
	const enum error error = open_content(fs, key, revision, &version->content);
	if (error != OK) {
		free(version);
		return error;
	}
	version->stream = (struct stream){.produce = produce, .close = close_stream};
	*stream = &version->stream;
	return OK;
}
