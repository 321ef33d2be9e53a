/*
 * etcd's watch: the puts and deletes of a range of keys, with their values, a revision at a time.
 */
#include <stdlib.h>

#include "fs/commands/kv/apply.h"
#include "fs/commands/kv/pair_writer.h"
#include "mvcc/history.h"

struct watch {
	struct stream stream;
	struct mvcc *mvcc;
	Etcd__WatchRequest__Create *request;
	struct revision position;
	int64_t begun; /* the revision whose events have had no END yet, or 0 */
	struct pair_writer pair_writer;
	struct row row;
	bool row_waits; /* `row` is an event, to be sent after its previous value */
	/* For the length of one scan: */
	struct buffer *out;
	size_t out_limit;
	size_t rows;
	bool paused;
	enum error error;
};

static void end_revision(struct watch *watch)
{
	if (watch->begun != 0)
		piece_append((Kv__Piece){.kind = KV__PIECE__KIND__END}, watch->out);
	watch->begun = 0;
}

/* As in etcd, an event has no previous value if compaction has taken it. */
static enum error send_previous(struct watch *watch, const struct record *record)
{
	struct view *view = NULL;
	enum error error = view_open(watch->mvcc, VIEW_SNAPSHOT, record->at.main - 1, &view);
	if (error == OK) {
		error = view_get(view, record->key, &watch->row);
		view_close(view);
	}
	watch->row.record.tombstone = record->tombstone;
	if (error == OK)
		error = pair_writer_start(&watch->pair_writer, KV__PIECE__KIND__PREVIOUS,
					  &watch->row.record, watch->out);
	return error == ERR_COMPACTED || error == ERR_NOT_FOUND ? OK : error;
}

static enum error send_event(struct watch *watch, const struct record *record)
{
	if (watch->begun == 0) {
		watch->begun = record->at.main;
		piece_append((Kv__Piece){.kind = KV__PIECE__KIND__EVENTS, .revision = watch->begun},
			     watch->out);
	}
	if (watch->request->prev_kv && (record->tombstone || record->version > 1))
		TRY(send_previous(watch, record));
	watch->row_waits = pair_writer_is_busy(&watch->pair_writer);
	if (watch->row_waits)
		return row_set(&watch->row, record);
	return pair_writer_start(&watch->pair_writer, KV__PIECE__KIND__PAIR, record, watch->out);
}

static bool visit(void *context, const struct record *record)
{
	struct watch *watch = context;
	if (record->at.main != watch->begun)
		end_revision(watch);
	if (key_range_holds(key_range_of(watch->request->key, watch->request->range_end),
			    record->key))
		watch->error = send_event(watch, record);
	watch->paused = watch->error != OK || pair_writer_is_busy(&watch->pair_writer) ||
			watch->out->size >= watch->out_limit || ++watch->rows >= STREAM_PIECE_ROWS;
	return !watch->paused;
}

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct watch *watch = CONTAINER_OF(stream, struct watch, stream);
	if (pair_writer_is_busy(&watch->pair_writer))
		return pair_writer_continue(&watch->pair_writer, out);
	if (watch->row_waits) {
		watch->row_waits = false;
		return pair_writer_start(&watch->pair_writer, KV__PIECE__KIND__PAIR,
					 &watch->row.record, out);
	}
	watch->out = out;
	watch->out_limit = out->size + STREAM_PIECE_SIZE;
	watch->rows = 0;
	watch->paused = false;
	TRY(history_watch(watch->mvcc, &watch->position, mvcc_durable_revision(watch->mvcc), visit,
			  watch));
	if (!watch->paused) {
		end_revision(watch);
		*state = STREAM_WAIT;
	}
	return watch->error;
}

static void close_watch(struct stream *stream)
{
	struct watch *watch = CONTAINER_OF(stream, struct watch, stream);
	pair_writer_free(&watch->pair_writer);
	row_free(&watch->row);
	rpc_free(watch->request);
	free(watch);
}

enum error kv_events_open(struct mvcc *mvcc, Etcd__WatchRequest__Create *request,
			  struct stream **stream)
{
	struct watch *watch = malloc(sizeof *watch);
	if (watch == NULL)
		return ERR_NO_MEMORY;
	*watch = (struct watch){
		.stream = {.produce = produce, .close = close_watch, .follows = true},
		.mvcc = mvcc,
		.request = request,
		.position.main = request->start_revision,
		.pair_writer.store = mvcc_store(mvcc)};
	*stream = &watch->stream;
	return OK;
}
