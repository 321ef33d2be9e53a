/* Turns the events of each revision into records, with the side keys folded into their files. */
#include <inttypes.h>

#include "mvcc/etcd/client/paged_range.h"
#include "mvcc/etcd/replica/hidden_reads.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

#define OWN_PUTS_MAX 8

struct batch {
	struct ingest *ingest;
	Etcd__Event *const *events;
	size_t count;
	int64_t revision;
	int64_t now_ms;
	/* One for each event; NULL if the hidden keys that changed are among the events. */
	const struct hidden_pairs *hidden;
	struct buffer records;
	struct row_list borrowed; /* the earlier versions that attributes point into */
	struct row before;
};

static void batch_free(struct batch *batch)
{
	buffer_free(&batch->records);
	row_list_free(&batch->borrowed);
	row_free(&batch->before);
}

static struct record record_of_event(const Etcd__Event *event)
{
	struct record record = record_of_pair(event->kv);
	record.tombstone = event->type == ETCD__EVENT__TYPE__DELETE;
	return record;
}

/* The watch carries the side keys, so one that it does not mention is as it was. */
static enum error attrs_from_events(struct batch *batch, struct record *file)
{
	for (size_t i = 0; i < batch->count; i++) {
		struct bytes subject;
		if (side_key_subject(bytes_of_binary(batch->events[i]->kv->key), &subject) &&
		    bytes_equal(subject, file->key)) {
			const struct record side = record_of_event(batch->events[i]);
			side_key_apply(file, &side, batch->now_ms);
			return OK;
		}
	}
	if (file->create_revision == batch->revision)
		return OK;
	const enum error error = view_get(batch->ingest->live, file->key, &batch->before);
	if (error != OK || batch->before.record.attrs.mode == 0)
		return error == ERR_NOT_FOUND ? OK : error;
	const struct record before = {.attrs = batch->before.record.attrs};
	TRY(row_list_add(&batch->borrowed, &before));
	const struct row *copy = &row_list_rows(&batch->borrowed)[batch->borrowed.count - 1];
	file->attrs =
		attrs_after_raw_put(file->key, copy->record.attrs, batch->before.record.at.main,
				    timespec_of_ms(batch->now_ms));
	return OK;
}

static enum error find_attrs(struct batch *batch, size_t index, struct record *file)
{
	if (batch->hidden == NULL)
		return attrs_from_events(batch, file);
	if (batch->hidden[index].side != NULL) {
		const struct record side = record_of_pair(batch->hidden[index].side);
		side_key_apply(file, &side, batch->now_ms);
	}
	return OK;
}

static struct bytes find_receipt(const struct batch *batch)
{
	const Etcd__KeyValue *receipt = batch->hidden != NULL ? batch->hidden[0].receipt : NULL;
	for (size_t i = 0; i < batch->count; i++)
		if (bytes_equal(bytes_of_binary(batch->events[i]->kv->key), BYTES(RECEIPT_KEY)))
			receipt = batch->events[i]->kv;
	return receipt != NULL && receipt->mod_revision == batch->revision
		       ? bytes_of_binary(receipt->value)
		       : BYTES("");
}

static enum error apply_revision(struct batch *batch)
{
	struct ingest *ingest = batch->ingest;
	struct mvcc *mvcc = ingest->origin->mvcc;
	if (!origin_skips_revisions(ingest->origin) && batch->revision != mvcc_revision(mvcc) + 1)
		return fail(ERR_UNAVAILABLE, "etcd's watch left out revision %" PRId64,
			    mvcc_revision(mvcc) + 1);

	size_t count = 0;
	buffer_clear(&batch->records);
	for (size_t i = 0; i < batch->count; i++) {
		struct record record = record_of_event(batch->events[i]);
		if (!ingest_admit(ingest, &record))
			continue;
		record.at.sub = (int64_t)count++;
		record.time_ms = ingest->first_fill ? 0 : batch->now_ms;
		if (!record.tombstone)
			TRY(find_attrs(batch, i, &record));
		buffer_append(&batch->records, bytes_of(&record, sizeof record));
	}
	TRY(buffer_status(&batch->records));
	struct record *records = (struct record *)(void *)batch->records.data;
	struct author author = AUTHOR_NOBODY;
	TRY(ingest->author_of(
		ingest, &(struct arrival){batch->revision, find_receipt(batch), records, count},
		&author));
	for (size_t i = 0; i < count; i++)
		records[i].author = author.uid;
	const enum error error = replica_append_own(mvcc, records, count, author.action);
	action_release(author.action);
	TRY(error);
	return replica_advance(mvcc, batch->revision, REPLICA_COMPLETE, NULL);
}

/* The number of events up to the end of the revision of event `index`. */
static size_t through_revision(Etcd__Event *const *events, size_t count, size_t index)
{
	size_t end = index + 1;
	while (end < count && events[end]->kv->mod_revision == events[index]->kv->mod_revision)
		end++;
	return end;
}

static enum error apply_group(struct batch *batch, Etcd__Event *const *events, size_t count,
			      const struct hidden_pairs *hidden)
{
	for (size_t first = 0; first < count; first += batch->count) {
		batch->events = events + first;
		batch->hidden = hidden != NULL ? hidden + first : NULL;
		batch->revision = events[first]->kv->mod_revision;
		batch->count = through_revision(events, count, first) - first;
		TRY(apply_revision(batch));
		row_list_free(&batch->borrowed);
	}
	return OK;
}

enum error ingest_events(struct ingest *ingest, Etcd__Event *const *events, size_t count)
{
	struct batch batch = {.ingest = ingest, .now_ms = clock_wall_ms()};
	struct hidden_reads reads = {0};
	size_t first = 0;
	while (first < count &&
	       events[first]->kv->mod_revision <= mvcc_revision(ingest->origin->mvcc))
		first++;
	enum error error = OK;
	for (size_t end; first < count && error == OK; first = end) {
		end = through_revision(events, count, smaller(first + HIDDEN_READS_MAX, count) - 1);
		const struct hidden_pairs *hidden = NULL;
		if (origin_has_prefix(ingest->origin))
			error = hidden_reads_fetch(&reads, ingest, events + first, end - first,
						   &hidden);
		if (error == OK)
			error = apply_group(&batch, events + first, end - first, hidden);
	}
	hidden_reads_free(&reads);
	batch_free(&batch);
	return error;
}

/* The pair that etcd made of a put, given that the replica is at the revision before. */
static enum error predict_pair(struct batch *batch, const Etcd__PutRequest *put,
			       Etcd__KeyValue *pair)
{
	const enum error error =
		view_get(batch->ingest->live, bytes_of_binary(put->key), &batch->before);
	if (error != OK && error != ERR_NOT_FOUND)
		return error;
	const struct record before = error == OK
					     ? batch->before.record
					     : (struct record){.create_revision = batch->revision};
	etcd__key_value__init(pair);
	pair->key = put->key;
	pair->value = put->value;
	pair->create_revision = before.create_revision;
	pair->mod_revision = batch->revision;
	pair->version = before.version + 1;
	pair->lease = put->ignore_lease ? before.lease : put->lease;
	return OK;
}

enum error ingest_own_txn(struct ingest *ingest, const Etcd__TxnRequest *request)
{
	Etcd__KeyValue pairs[OWN_PUTS_MAX];
	Etcd__Event events[OWN_PUTS_MAX];
	Etcd__Event *list[OWN_PUTS_MAX];
	struct batch batch = {
		.ingest = ingest,
		.events = list,
		.count = request->n_success,
		.revision = mvcc_revision(ingest->origin->mvcc) + 1,
		.now_ms = clock_wall_ms(),
	};
	enum error error = batch.count <= OWN_PUTS_MAX ? OK : ERR_UNSUPPORTED;
	for (size_t i = 0; i < batch.count && error == OK; i++) {
		const Etcd__PutRequest *put = request->success[i]->put;
		error = put != NULL ? predict_pair(&batch, put, &pairs[i]) : ERR_UNSUPPORTED;
		etcd__event__init(&events[i]);
		events[i].kv = &pairs[i];
		list[i] = &events[i];
	}
	if (error == OK)
		error = apply_revision(&batch);
	batch_free(&batch);
	return error;
}
