/* Asks for less at a time if etcd's limits are low, and leaves out what the role may not read. */
#include "mvcc/etcd/replica/hidden_reads.h"

#include "mvcc/etcd/schema/side_key.h"

struct wanted {
	Etcd__RangeRequest range;
	Etcd__Request request;
	struct buffer key;
	const Etcd__KeyValue **place;
};

/* The reads of one request. */
struct round {
	struct wanted wanted[HIDDEN_READS_MAX];
	Etcd__Request *list[HIDDEN_READS_MAX];
	size_t count;
};

static enum error want(struct round *round, struct bytes stem, struct bytes rest, int64_t revision,
		       const Etcd__KeyValue **place)
{
	struct wanted *wanted = &round->wanted[round->count];
	TRY(buffer_set(&wanted->key, stem));
	buffer_append(&wanted->key, rest);
	wanted->range = range_request_of((struct key_range){.key = buffer_bytes(&wanted->key)});
	wanted->range.revision = revision;
	etcd__request__init(&wanted->request);
	wanted->request.range = &wanted->range;
	wanted->place = place;
	round->list[round->count++] = &wanted->request;
	return buffer_status(&wanted->key);
}

static enum error want_for_event(struct round *round, const struct ingest *ingest,
				 const Etcd__Event *event, bool is_first,
				 struct hidden_pairs *pairs)
{
	const struct bytes key = bytes_of_binary(event->kv->key);
	const int64_t revision = event->kv->mod_revision;
	if (is_first && !ingest->receipts_denied)
		TRY(want(round, BYTES(RECEIPT_KEY), BYTES(""), revision, &pairs->receipt));
	if (event->type == ETCD__EVENT__TYPE__DELETE || ingest->sides_denied ||
	    !ingest_takes_key(key))
		return OK;
	return want(round, BYTES(SIDE_PREFIX), key, revision, &pairs->side);
}

static enum error send_round(struct hidden_reads *reads, struct ingest *ingest,
			     const struct round *round)
{
	if (round->count == 0)
		return OK;
	Etcd__TxnResponse *reply = NULL;
	TRY(rpc_read_ranges(ingest->client, round->list, round->count, 0, &reply));
	TRY(reply_list_add(&reads->replies, reply));
	for (size_t i = 0; i < round->count; i++) {
		const Etcd__RangeResponse *range = reply->responses[i]->range;
		*round->wanted[i].place = range->n_kvs > 0 ? range->kvs[0] : NULL;
	}
	return OK;
}

/* A refusal does not say which key it is for. */
static enum error note_denial(struct ingest *ingest)
{
	const Etcd__RangeRequest request =
		range_request_of((struct key_range){.key = BYTES(RECEIPT_KEY)});
	Etcd__RangeResponse *reply = NULL;
	const enum error error =
		ingest->receipts_denied ? OK : rpc_range(ingest->client, &request, 0, &reply);
	rpc_free(reply);
	if (error == OK && ingest->sides_denied)
		return fail(ERR_DENIED, "etcd's role may not read the hidden keys' history");
	ingest->receipts_denied |= error == ERR_DENIED;
	ingest->sides_denied |= error == OK;
	return error == ERR_DENIED ? OK : error;
}

static enum error fetch(struct hidden_reads *reads, struct ingest *ingest,
			Etcd__Event *const *events, size_t count, struct round *round)
{
	struct hidden_pairs *pairs = (struct hidden_pairs *)(void *)reads->pairs.data;
	size_t events_max = HIDDEN_READS_MAX / 2;
	for (size_t first = 0; first < count;) {
		const size_t end = smaller(first + events_max, count);
		round->count = 0;
		for (size_t i = first; i < end; i++)
			TRY(want_for_event(round, ingest, events[i],
					   i == 0 || events[i - 1]->kv->mod_revision !=
							     events[i]->kv->mod_revision,
					   &pairs[i]));
		const enum error error = send_round(reads, ingest, round);
		if (error == OK)
			first = end;
		else if ((error == ERR_CROSS_DEVICE || error == ERR_FILE_TOO_BIG) &&
			 end - first > 1)
			events_max = (end - first) / 2;
		else
			TRY(error == ERR_DENIED ? note_denial(ingest) : error);
	}
	return OK;
}

enum error hidden_reads_fetch(struct hidden_reads *reads, struct ingest *ingest,
			      Etcd__Event *const *events, size_t count,
			      const struct hidden_pairs **pairs)
{
	reply_list_trim(&reads->replies, 0);
	buffer_clear(&reads->pairs);
	void *room = buffer_extend(&reads->pairs, count * sizeof **pairs);
	if (room == NULL)
		return ERR_NO_MEMORY;
	*pairs = memset(room, 0, count * sizeof **pairs);
	struct round round = {0};
	const enum error error = fetch(reads, ingest, events, count, &round);
	for (size_t i = 0; i < HIDDEN_READS_MAX; i++)
		buffer_free(&round.wanted[i].key);
	return error;
}

void hidden_reads_free(struct hidden_reads *reads)
{
	reply_list_trim(&reads->replies, 0);
	buffer_free(&reads->replies);
	buffer_free(&reads->pairs);
}
