/* The differences between two revisions, a piece at a time. */
#include <stdlib.h>

#include "fs/history/change_report.h"
#include "fs/history/streams.h"
#include "fs/text/escape.h"

struct diff_stream {
	struct stream stream;
	const struct fs *fs;
	bool as_reports;
	struct scope scope;
	struct difference *difference;
	struct buffer path;
	struct buffer line;
};

static enum error append_pair(struct diff_stream *diff, struct version_pair pair,
			      struct buffer *out)
{
	enum change_status status;
	TRY(version_compare(diff->fs, pair, COMPARE_BY_BYTES, &status));
	if (status == CHANGE_NONE)
		return OK;
	const struct bytes key = pair.after != NULL ? pair.after->key : pair.before->key;
	buffer_clear(&diff->path);
	if (!path_of_key(diff->fs->config.prefix, key, &diff->path))
		return OK;
	TRY(buffer_status(&diff->path));

	struct buffer *line = diff->as_reports ? &diff->line : out;
	buffer_clear(&diff->line);
	buffer_printf(line, "%c\t", (char)status);
	escape_c(buffer_bytes(&diff->path), line);
	buffer_append_byte(line, '\n');
	TRY(buffer_status(line));
	if (diff->as_reports) {
		const struct change_report report = {
			.facts = {.status = status,
				  .before = reported_version_of(diff->fs, pair.before),
				  .after = reported_version_of(diff->fs, pair.after)},
			.key = key,
			.path = buffer_bytes(&diff->path),
			.line = buffer_bytes(line),
		};
		change_report_encode(&report, out);
	}
	return OK;
}

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct diff_stream *diff = CONTAINER_OF(stream, struct diff_stream, stream);
	const size_t enough = out->size + STREAM_PIECE_SIZE;
	for (size_t i = 0; i < STREAM_PIECE_ROWS && out->size < enough; i++) {
		struct version_pair pair;
		TRY(difference_next(diff->difference, &pair));
		TRY(append_pair(diff, pair, out));
		if (difference_has_ended(diff->difference)) {
			*state = STREAM_END;
			break;
		}
	}
	return OK;
}

static void close_stream(struct stream *stream)
{
	struct diff_stream *diff = CONTAINER_OF(stream, struct diff_stream, stream);
	difference_close(diff->difference);
	scope_free(&diff->scope);
	buffer_free(&diff->path);
	buffer_free(&diff->line);
	free(diff);
}

enum error diff_stream_open(struct fs *fs, const struct diff_query *query, struct stream **stream)
{
	struct diff_stream *diff = calloc(1, sizeof *diff);
	if (diff == NULL)
		return ERR_NO_MEMORY;
	diff->stream = (struct stream){.produce = produce, .close = close_stream};
	diff->fs = fs;
	diff->as_reports = query->as_reports;
	enum error error = scope_parse(fs->mvcc, fs->config.prefix, query->path, &diff->scope);
	if (error == OK)
		error = difference_open(fs->mvcc, &diff->scope, query->before, query->after,
					&diff->difference);
	if (error != OK) {
		close_stream(&diff->stream);
		return error;
	}
	*stream = &diff->stream;
	return OK;
}
