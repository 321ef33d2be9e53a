/* The changes at and below a path, newest first, a piece at a time. */
#include <stdlib.h>

#include "fs/history/change_report.h"
#include "fs/history/events.h"
#include "fs/history/recent_changes.h"
#include "fs/history/streams.h"

#define PIECE_SIZE_MAX ((size_t)1 << 20) /* larger than usual, since a step may ask every key */

struct log_stream {
	struct stream stream;
	const struct fs *fs;
	struct scope scope;
	struct recent recent;
	uint64_t remaining;
	bool with_before;

	struct buffer *out; /* these two are of one piece */
	enum error error;
	struct buffer path;
	struct buffer line;
	struct row before;
};

static enum error find_before(struct log_stream *log, const struct record *record,
			      struct change_facts *facts)
{
	struct view *view;
	enum change_status status = CHANGE_MODIFIED;
	enum error error = view_open(log->fs->mvcc, VIEW_SNAPSHOT, record->at.main - 1, &view);
	if (error == OK) {
		error = view_get(view, record->key, &log->before);
		bool dropped = false;
		if (error == ERR_NOT_FOUND && view_was_dropped(view, record->key, &dropped) == OK &&
		    dropped)
			facts->before.revision = VERSION_DROPPED;
		view_close(view);
	}
	if (error == OK && !record->tombstone)
		error = version_compare(log->fs, (struct version_pair){&log->before.record, record},
					COMPARE_BY_BYTES, &status);
	if (error == OK)
		facts->before = reported_version_of(log->fs, &log->before.record);
	else if (error == ERR_COMPACTED)
		facts->before.revision = VERSION_COMPACTED;
	if (status != CHANGE_MODIFIED)
		facts->status = CHANGE_ATTRIBUTES;
	return error == ERR_COMPACTED || error == ERR_NOT_FOUND ? OK : error;
}

static enum error append_change(struct log_stream *log, const struct record *record)
{
	buffer_clear(&log->path);
	buffer_clear(&log->line);
	if (!event_line(log->fs->config.prefix, record, &log->path, &log->line))
		return OK;
	TRY(buffer_status(&log->path));
	TRY(buffer_status(&log->line));
	const enum change_status put = record->version == 1 ? CHANGE_ADDED : CHANGE_MODIFIED;
	struct change_report report = {
		.facts = {.revision = record->at.main,
			  .time_ms = record->time_ms,
			  .author = record->author,
			  .status = record->tombstone ? CHANGE_DELETED : put,
			  .after = reported_version_of(log->fs, record)},
		.key = record->key,
		.path = buffer_bytes(&log->path),
		.line = buffer_bytes(&log->line),
	};
	if (log->with_before && report.facts.status != CHANGE_ADDED)
		TRY(find_before(log, record, &report.facts));
	change_report_encode(&report, log->out);
	log->remaining--;
	return OK;
}

static bool visit_change(void *context, const struct record *record)
{
	struct log_stream *log = context;
	log->error = append_change(log, record);
	return log->error == OK && log->out->size < PIECE_SIZE_MAX;
}

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct log_stream *log = CONTAINER_OF(stream, struct log_stream, stream);
	log->out = out;
	if (log->remaining > 0)
		TRY(recent_step(&log->recent, log->remaining, visit_change, log));
	TRY(log->error);
	const int64_t compacted = mvcc_compact_revision(log->fs->mvcc);
	if (log->recent.ended && compacted > log->recent.after + 1)
		change_report_encode(&(struct change_report){.facts.revision = compacted}, out);
	if (log->recent.ended || log->remaining == 0)
		*state = STREAM_END;
	return OK;
}

static void close_stream(struct stream *stream)
{
	struct log_stream *log = CONTAINER_OF(stream, struct log_stream, stream);
	scope_free(&log->scope);
	buffer_free(&log->path);
	buffer_free(&log->line);
	row_free(&log->before);
	free(log);
}

enum error log_stream_open(struct fs *fs, const struct log_query *query, struct stream **stream)
{
	struct log_stream *log = calloc(1, sizeof *log);
	if (log == NULL)
		return ERR_NO_MEMORY;
	log->stream = (struct stream){.produce = produce, .close = close_stream};
	log->fs = fs;
	log->remaining = query->limit;
	log->with_before = query->with_before;
	log->recent = (struct recent){
		.mvcc = fs->mvcc,
		.scope = &log->scope,
		.after = query->after,
		.below = {query->until, INT64_MAX},
	};
	const enum error error = scope_parse(fs->mvcc, fs->config.prefix, query->path, &log->scope);
	if (error != OK) {
		close_stream(&log->stream);
		return error;
	}
	*stream = &log->stream;
	return OK;
}
