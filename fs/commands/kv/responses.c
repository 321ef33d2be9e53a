/*
 * The responses to a transaction that has been applied. Its steps are replayed on a private view of
 * the revision before it, so that each sees the effect of the earlier ones. The replay goes only as
 * fast as the client reads.
 */
#include <stdlib.h>

#include "fs/commands/kv/apply.h"
#include "fs/commands/kv/pair_writer.h"
#include "fs/commands/kv/sort.h"
#include "store/base/cancel.h"

/* The keys that the step being answered has yet to send. */
struct cursor {
	struct view *view;
	Kv__Piece__Kind kind;
	bool keys_only;
	uint64_t left;
	bool sorted;
	size_t position;    /* in the order, if sorted */
	struct buffer next; /* else the least key that can come */
	struct bytes end;
};

struct responses {
	struct stream stream;
	struct kv_txn txn;
	size_t step;
	size_t last_read; /* writes from this step on need no replaying */
	bool step_begun;
	bool changed; /* by the steps so far */
	struct cursor cursor;
	struct order order;
	struct pair_writer pair_writer;
	struct row row;
	/* For the length of one call of `produce`: */
	struct buffer *out;
	size_t out_limit;
	enum error error;
	struct buffer from;
};

static size_t count_key(void *context, const struct key_state *state)
{
	(void)state;
	++*(int64_t *)context;
	return WALK_NEXT;
}

/* Points the cursor at all the keys of a range, and counts them. */
static enum error select_keys(struct cursor *cursor, struct view *view, struct key_range range,
			      int64_t *count)
{
	*count = 0;
	TRY(view_walk(view, range, WALK_LIVE_KEYS, count_key, count));
	cursor->view = view;
	cursor->left = (uint64_t)*count;
	cursor->end = range.end;
	return buffer_set(&cursor->next, range.key);
}

static enum error begin_get(struct responses *responses, const struct kv_step *step,
			    Kv__Piece *piece)
{
	const Etcd__RangeRequest *get = step->request->range;
	struct cursor *cursor = &responses->cursor;
	struct view *view = step->past != NULL ? step->past : responses->txn.view;
	TRY(select_keys(cursor, view, key_range_of(get->key, get->range_end), &piece->count));
	piece->kind = KV__PIECE__KIND__RANGE;
	piece->count_only = get->count_only;
	piece->more = !get->count_only && get->limit > 0 && piece->count > get->limit;
	if (piece->more)
		cursor->left = (uint64_t)get->limit;
	if (get->count_only)
		cursor->left = 0;
	cursor->kind = KV__PIECE__KIND__PAIR;
	cursor->keys_only = get->keys_only;
	cursor->sorted = cursor->left > 0 && order_is_needed(get);
	return cursor->sorted
		       ? order_sort(&responses->order, responses->pair_writer.store, view, get)
		       : OK;
}

static enum error begin_write(struct responses *responses, const struct kv_step *step,
			      Kv__Piece *piece)
{
	const Etcd__PutRequest *put = step->request->put;
	int64_t count = 0;
	if (kv_request_reads(step->request))
		TRY(select_keys(&responses->cursor, responses->txn.view, step->operation.range,
				&count));
	if (put == NULL && !step->request->delete_range->prev_kv)
		responses->cursor.left = 0;
	piece->kind = put != NULL ? KV__PIECE__KIND__PUT : KV__PIECE__KIND__DELETE;
	piece->count = put != NULL ? 0 : count;
	responses->changed |= put != NULL || count > 0;
	return OK;
}

static enum error begin_step(struct responses *responses, const struct kv_step *step)
{
	Kv__Piece piece = {0};
	responses->cursor =
		(struct cursor){.kind = KV__PIECE__KIND__PREVIOUS, .next = responses->cursor.next};
	TRY((step->request->range != NULL ? begin_get : begin_write)(responses, step, &piece));
	piece.revision = responses->txn.outcome.base + responses->changed;
	piece_append(piece, responses->out);
	responses->step_begun = true;
	return OK;
}

static enum error end_step(struct responses *responses, const struct kv_step *step)
{
	if (step->request->range == NULL && responses->step < responses->last_read) {
		const struct change change = {.operations = &step->operation, .operation_count = 1};
		struct outcome outcome;
		TRY(view_apply(responses->txn.view, &change, &outcome));
	}
	piece_append((Kv__Piece){.kind = KV__PIECE__KIND__END}, responses->out);
	responses->step++;
	responses->step_begun = false;
	return OK;
}

static bool send_record(void *context, const struct record *record)
{
	struct responses *responses = context;
	struct cursor *cursor = &responses->cursor;
	struct record shown = *record;
	if (cursor->keys_only)
		shown.value = (struct value){0};
	responses->error =
		pair_writer_start(&responses->pair_writer, cursor->kind, &shown, responses->out);
	buffer_clear(&cursor->next);
	buffer_append(&cursor->next, record->key);
	buffer_append_byte(&cursor->next, 0);
	cursor->left--;
	return responses->error == OK && !pair_writer_is_busy(&responses->pair_writer) &&
	       responses->out->size < responses->out_limit;
}

static enum error send_keys(struct responses *responses)
{
	struct cursor *cursor = &responses->cursor;
	const uint64_t left = cursor->left;
	if (cursor->sorted) {
		TRY(view_get(cursor->view, order_key(&responses->order, cursor->position++),
			     &responses->row));
		(void)send_record(responses, &responses->row.record);
		return responses->error;
	}
	TRY(buffer_set(&responses->from, buffer_bytes(&cursor->next)));
	const struct key_range rest = {buffer_bytes(&responses->from), cursor->end};
	TRY(view_range(cursor->view, rest, left < STREAM_PIECE_ROWS ? left : STREAM_PIECE_ROWS,
		       send_record, responses, NULL));
	if (cursor->left == left)
		return fail(ERR_CORRUPT, "a range holds fewer keys than were counted in it");
	return responses->error != OK ? responses->error : buffer_status(&cursor->next);
}

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct responses *responses = CONTAINER_OF(stream, struct responses, stream);
	responses->out = out;
	responses->out_limit = out->size + STREAM_PIECE_SIZE;
	while (out->size < responses->out_limit && !out->failed) {
		if (responses->step == responses->txn.step_count) {
			piece_append((Kv__Piece){.kind = KV__PIECE__KIND__END}, out);
			*state = STREAM_END;
			break;
		}
		TRY(cancel_check());
		const struct kv_step *step = &responses->txn.steps[responses->step];
		if (!responses->step_begun)
			TRY(begin_step(responses, step));
		else if (pair_writer_is_busy(&responses->pair_writer))
			TRY(pair_writer_continue(&responses->pair_writer, out));
		else if (responses->cursor.left > 0)
			TRY(send_keys(responses));
		else
			TRY(end_step(responses, step));
	}
	return OK;
}

static void close_responses(struct stream *stream)
{
	struct responses *responses = CONTAINER_OF(stream, struct responses, stream);
	pair_writer_free(&responses->pair_writer);
	order_free(&responses->order);
	row_free(&responses->row);
	buffer_free(&responses->cursor.next);
	buffer_free(&responses->from);
	kv_txn_free(&responses->txn);
	free(responses);
}

enum error kv_responses_open(struct mvcc *mvcc, const struct kv_txn *txn, struct stream **stream)
{
	struct responses *responses = malloc(sizeof *responses);
	if (responses == NULL)
		return ERR_NO_MEMORY;
	*responses = (struct responses){.stream = {.produce = produce, .close = close_responses},
					.txn = *txn,
					.pair_writer.store = mvcc_store(mvcc)};
	for (size_t i = 0; i < txn->step_count; i++)
		if (kv_request_reads(txn->steps[i].request))
			responses->last_read = i;
	*stream = &responses->stream;
	return OK;
}
