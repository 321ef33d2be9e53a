/*
 * The answers to a transaction that has been applied. Its steps are played again on a draft of the
 * revision before it, so that each sees the ones ahead of it, and as slowly as the client reads.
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

struct answers {
	struct stream stream;
	struct kv_txn txn;
	size_t step;
	size_t last_read; /* writes from this step on need no replaying */
	bool step_begun;
	bool changed; /* by the steps so far */
	struct cursor cursor;
	struct order order;
	struct sender sender;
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

static enum error begin_get(struct answers *answers, const struct kv_step *step, Kv__Piece *piece)
{
	const Etcd__RangeRequest *get = step->request->range;
	struct cursor *cursor = &answers->cursor;
	struct view *view = step->past != NULL ? step->past : answers->txn.draft;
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
	return cursor->sorted ? order_sort(&answers->order, answers->sender.store, view, get) : OK;
}

static enum error begin_write(struct answers *answers, const struct kv_step *step, Kv__Piece *piece)
{
	const Etcd__PutRequest *put = step->request->put;
	int64_t count = 0;
	if (kv_request_reads(step->request))
		TRY(select_keys(&answers->cursor, answers->txn.draft, step->operation.range,
				&count));
	if (put == NULL && !step->request->delete_range->prev_kv)
		answers->cursor.left = 0;
	piece->kind = put != NULL ? KV__PIECE__KIND__PUT : KV__PIECE__KIND__DELETE;
	piece->count = put != NULL ? 0 : count;
	answers->changed |= put != NULL || count > 0;
	return OK;
}

static enum error begin_step(struct answers *answers, const struct kv_step *step)
{
	Kv__Piece piece = {0};
	answers->cursor =
		(struct cursor){.kind = KV__PIECE__KIND__PREVIOUS, .next = answers->cursor.next};
	TRY((step->request->range != NULL ? begin_get : begin_write)(answers, step, &piece));
	piece.revision = answers->txn.outcome.base + answers->changed;
	piece_append(piece, answers->out);
	answers->step_begun = true;
	return OK;
}

static enum error end_step(struct answers *answers, const struct kv_step *step)
{
	if (step->request->range == NULL && answers->step < answers->last_read) {
		const struct change change = {.operations = &step->operation, .operation_count = 1};
		struct outcome outcome;
		TRY(view_apply(answers->txn.draft, &change, &outcome));
	}
	piece_append((Kv__Piece){.kind = KV__PIECE__KIND__END}, answers->out);
	answers->step++;
	answers->step_begun = false;
	return OK;
}

static bool send_record(void *context, const struct record *record)
{
	struct answers *answers = context;
	struct cursor *cursor = &answers->cursor;
	struct record shown = *record;
	if (cursor->keys_only)
		shown.value = (struct value){0};
	answers->error = sender_start(&answers->sender, cursor->kind, &shown, answers->out);
	buffer_clear(&cursor->next);
	buffer_append(&cursor->next, record->key);
	buffer_append_byte(&cursor->next, 0);
	cursor->left--;
	return answers->error == OK && !sender_is_busy(&answers->sender) &&
	       answers->out->size < answers->out_limit;
}

static enum error send_keys(struct answers *answers)
{
	struct cursor *cursor = &answers->cursor;
	const uint64_t left = cursor->left;
	if (cursor->sorted) {
		TRY(view_get(cursor->view, order_key(&answers->order, cursor->position++),
			     &answers->row));
		(void)send_record(answers, &answers->row.record);
		return answers->error;
	}
	TRY(buffer_set(&answers->from, buffer_bytes(&cursor->next)));
	const struct key_range rest = {buffer_bytes(&answers->from), cursor->end};
	TRY(view_range(cursor->view, rest, left < STREAM_PIECE_ROWS ? left : STREAM_PIECE_ROWS,
		       send_record, answers, NULL));
	if (cursor->left == left)
		return fail(ERR_CORRUPT, "a range holds fewer keys than were counted in it");
	return answers->error != OK ? answers->error : buffer_status(&cursor->next);
}

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct answers *answers = CONTAINER_OF(stream, struct answers, stream);
	answers->out = out;
	answers->out_limit = out->size + STREAM_PIECE_SIZE;
	while (out->size < answers->out_limit && !out->failed) {
		if (answers->step == answers->txn.step_count) {
			piece_append((Kv__Piece){.kind = KV__PIECE__KIND__END}, out);
			*state = STREAM_END;
			break;
		}
		TRY(cancel_check());
		const struct kv_step *step = &answers->txn.steps[answers->step];
		if (!answers->step_begun)
			TRY(begin_step(answers, step));
		else if (sender_is_busy(&answers->sender))
			TRY(sender_continue(&answers->sender, out));
		else if (answers->cursor.left > 0)
			TRY(send_keys(answers));
		else
			TRY(end_step(answers, step));
	}
	return OK;
}

static void close_answers(struct stream *stream)
{
	struct answers *answers = CONTAINER_OF(stream, struct answers, stream);
	sender_free(&answers->sender);
	order_free(&answers->order);
	row_free(&answers->row);
	buffer_free(&answers->cursor.next);
	buffer_free(&answers->from);
	kv_txn_free(&answers->txn);
	free(answers);
}

enum error kv_answers_open(struct mvcc *mvcc, const struct kv_txn *txn, struct stream **stream)
{
	struct answers *answers = malloc(sizeof *answers);
	if (answers == NULL)
		return ERR_NO_MEMORY;
	*answers = (struct answers){.stream = {.produce = produce, .close = close_answers},
				    .txn = *txn,
				    .sender.store = mvcc_store(mvcc)};
	for (size_t i = 0; i < txn->step_count; i++)
		if (kv_request_reads(txn->steps[i].request))
			answers->last_read = i;
	*stream = &answers->stream;
	return OK;
}
