/*
 * Event lines, and streams of them. A stream is a position in the kept history and nothing more,
 * so the past and the present come from one place, and no event is queued for a slow reader.
 */
#include "fs/history/events.h"

#include <inttypes.h>
#include <stdlib.h>

#include "fs/history/scope.h"
#include "fs/text/escape.h"
#include "fs/text/paths.h"
#include "fs/text/timestamp.h"
#include "mvcc/history.h"

struct event_stream {
	struct stream stream;
	struct mvcc *mvcc;
	struct bytes prefix;
	struct path_keys keys;
	struct revision position; /* of the next row */
	int64_t until;
	bool whatever_is_kept;
	int64_t compacted; /* when it was opened */
};

struct piece {
	struct event_stream *events;
	struct buffer *out;
	struct buffer path;
	struct revision after;
	size_t rows;
	bool full;
};

bool event_line(struct bytes prefix, const struct record *record, struct buffer *path,
		struct buffer *out)
{
	buffer_clear(path);
	if (!path_of_key(prefix, record->key, path))
		return false;
	out->failed |= path->failed;
	buffer_printf(out, "%" PRId64 "\t", record->at.main);
	timestamp_format(record->time_ms, out);
	if (record->author == AUTHOR_UNKNOWN)
		buffer_append(out, BYTES("\t-"));
	else
		buffer_printf(out, "\t%" PRIu32, record->author);
	buffer_append(out, record->tombstone ? BYTES("\tdelete\t") : BYTES("\tput\t"));
	escape_c(buffer_bytes(path), out);
	buffer_append_byte(out, '\n');
	return true;
}

static bool add_event(void *context, const struct record *record)
{
	struct piece *piece = context;
	if (path_keys_hold(&piece->events->keys, record->key))
		event_line(piece->events->prefix, record, &piece->path, piece->out);
	piece->after = (struct revision){record->at.main, record->at.sub + 1};
	piece->full = ++piece->rows >= STREAM_PIECE_ROWS || piece->out->size >= STREAM_PIECE_SIZE;
	return !piece->full;
}

static enum error refuse_gap(struct mvcc *mvcc, int64_t revision)
{
	const int64_t compacted = mvcc_compact_revision(mvcc);
	if (revision > compacted)
		return fail(
			ERR_COMPACTED,
			"events from revision %" PRId64
			" on are missing, since the cluster compacted them; start from a later one",
			revision);
	return fail(ERR_COMPACTED,
		    "the events of revision %" PRId64
		    " were compacted; the oldest kept is %" PRId64,
		    revision, compacted);
}

static enum error scan_kept(struct event_stream *events, int64_t until, struct piece *piece)
{
	const size_t size_before = piece->out->size;
	TRY(history_scan(events->mvcc, events->position, until, FORWARD, add_event, piece));
	const int64_t compacted = mvcc_compact_revision(events->mvcc);
	if (compacted == events->compacted || events->position.main >= compacted)
		return OK;
	piece->out->size = size_before;
	return ERR_COMPACTED;
}

static enum error produce_events(struct stream *stream, struct buffer *out,
				 enum stream_state *state)
{
	struct event_stream *events = CONTAINER_OF(stream, struct event_stream, stream);
	const int64_t until =
		events->until != 0 ? events->until : mvcc_durable_revision(events->mvcc);
	struct piece piece = {.events = events, .out = out, .after = events->position};
	if (events->position.main <= until) {
		struct revision position = events->position;
		const enum error error =
			events->whatever_is_kept
				? scan_kept(events, until, &piece)
				: history_watch(events->mvcc, &position, until, add_event, &piece);
		buffer_free(&piece.path);
		if (error == ERR_COMPACTED)
			return refuse_gap(events->mvcc, position.main > 0 ? position.main : 1);
		TRY(error);
		events->position = piece.full ? piece.after : (struct revision){until + 1, 0};
	}
	if (events->until == 0)
		stream->wake_revision = events->position.main;
	if (!piece.full)
		*state = events->until != 0 ? STREAM_END : STREAM_WAIT;
	return OK;
}

static void close_events(struct stream *stream)
{
	struct event_stream *events = CONTAINER_OF(stream, struct event_stream, stream);
	path_keys_free(&events->keys);
	free(events);
}

enum error event_stream_open(struct fs *fs, const struct event_query *query, struct stream **stream)
{
	const int64_t compacted = mvcc_compact_revision(fs->mvcc);
	if (query->from != 0 && query->from < compacted)
		return refuse_gap(fs->mvcc, query->from);
	struct event_stream *events = malloc(sizeof *events);
	if (events == NULL)
		return ERR_NO_MEMORY;
	*events = (struct event_stream){
		.stream = {.produce = produce_events,
			   .close = close_events,
			   .follows = query->until == 0},
		.mvcc = fs->mvcc,
		.prefix = fs->config.prefix,
		.position = {query->from, 0},
		.until = query->until,
		.whatever_is_kept = query->from == 0,
		.compacted = compacted,
	};
	if (query->until == 0)
		events->stream.wake_revision = query->from;
	enum error error = path_keys_parse(fs->mvcc, events->prefix, query->path, &events->keys);
	if (error == OK)
		error = scope_note_exclusion(fs->mvcc, &events->keys, query->path);
	if (error != OK) {
		close_events(&events->stream);
		return error == ERR_NOT_FOUND
			       ? fail(error, "no file can have the path \"%s\"", SHOWN(query->path))
			       : error;
	}
	*stream = &events->stream;
	return OK;
}

enum error event_first_revision(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *from)
{
	const struct revision_spec meant = revision_prefer_tag(mvcc, spec);
	const enum error error = revision_number(mvcc, &meant, from);
	const bool before_all = error == ERR_RANGE || error == ERR_NOT_FOUND;
	if (error != OK && !before_all)
		return error;
	if (before_all)
		*from = 1;
	else if (meant.kind == REVISION_TIME)
		++*from;
	return OK;
}
