/*
 * As in etcd, all compares and checks see the keys as they were before the request, however deep
 * they are nested. The puts and deletes that they choose then run in order, and see each other.
 */
#include "mvcc/etcd/files/replay_keys.h"

#include "mvcc/etcd/schema/messages.h"
#include "mvcc/replica.h"
#include "store/base/byte_list.h"

struct writer {
	const struct replay_target *target;
	struct view
		*view; /* a transaction's, which knows what keys exist but not their new values */
	int64_t revision;
	bool refused;
	struct buffer chosen; /* pointers to the puts and deletes that are to run */
	struct buffer rows;
	struct row before;
	struct buffer scratch;
};

static enum error writer_begin(struct writer *writer, const struct replay_target *target)
{
	*writer = (struct writer){.target = target, .revision = mvcc_revision(target->mvcc) + 1};
	return view_open(target->mvcc, VIEW_TRANSACTION, 0, &writer->view);
}

static enum error publish(struct writer *writer, const struct row *rows, size_t count)
{
	buffer_clear(&writer->scratch);
	for (size_t i = 0; i < count; i++)
		buffer_append(&writer->scratch, bytes_of(&rows[i].record, sizeof(struct record)));
	TRY(buffer_status(&writer->scratch));
	struct record *records = (void *)writer->scratch.data;
	TRY(sides_attach(writer->target->sides, records, count));
	TRY(replica_append(writer->target->mvcc, records, count));
	return replica_advance(writer->target->mvcc, writer->revision, REPLICA_COMPLETE, NULL);
}

/* Makes a revision of the rows, unless `error` is one. */
static enum error writer_end(struct writer *writer, enum error error)
{
	struct row *rows = (void *)writer->rows.data;
	const size_t count = writer->rows.size / sizeof *rows;
	view_close(writer->view);
	if (error == OK && count > 0)
		error = publish(writer, rows, count);
	for (size_t i = 0; i < count; i++)
		row_free(&rows[i]);
	row_free(&writer->before);
	buffer_free(&writer->rows);
	buffer_free(&writer->chosen);
	buffer_free(&writer->scratch);
	return error;
}

static enum error add_row(struct writer *writer, struct record record)
{
	record.author = AUTHOR_UNKNOWN;
	record.at = (struct revision){writer->revision,
				      (int64_t)(writer->rows.size / sizeof(struct row))};
	struct row *row = buffer_extend(&writer->rows, sizeof *row);
	if (row == NULL)
		return ERR_NO_MEMORY;
	*row = (struct row){0};
	TRY(row_set(row, &record));
	const struct operation operation = {.kind = record.tombstone ? OPERATION_DELETE
								     : OPERATION_PUT,
					    .range.key = record.key};
	struct outcome outcome;
	return view_apply(writer->view,
			  &(struct change){.operations = &operation, .operation_count = 1},
			  &outcome);
}

/* A missing key is NULL. */
static enum error read_before(struct writer *writer, struct bytes key, const struct record **before)
{
	TRY(key_check(key));
	const enum error error = view_get(writer->view, key, &writer->before);
	*before = error == OK ? &writer->before.record : NULL;
	return error == ERR_NOT_FOUND ? OK : error;
}

static enum error run_put(struct writer *writer, const Etcd__PutRequest *put)
{
	struct record record = {.key = bytes_of_binary(put->key),
				.create_revision = writer->revision,
				.version = 1,
				.lease = put->lease,
				.value = value_of_bytes(bytes_of_binary(put->value))};
	const struct record *before;
	TRY(read_before(writer, record.key, &before));
	if (before == NULL)
		return add_row(writer, record);
	record.create_revision = before->create_revision;
	record.version = before->version + 1;
	if (put->ignore_lease)
		record.lease = before->lease;
	if (put->ignore_value) {
		buffer_clear(&writer->scratch);
		TRY(value_load(mvcc_store(writer->target->mvcc), &before->value, &writer->scratch));
		record.value = value_of_bytes(buffer_bytes(&writer->scratch));
	}
	return add_row(writer, record);
}

/* Those in `writer->scratch`. */
static enum error delete_listed(struct writer *writer)
{
	TRY(buffer_status(&writer->scratch));
	struct bytes rest = buffer_bytes(&writer->scratch);
	for (struct bytes key; byte_list_next(&rest, &key);)
		TRY(add_row(writer, (struct record){.key = key, .tombstone = true}));
	return OK;
}

static size_t list_key(void *list, const struct key_state *state)
{
	byte_list_add(list, state->key);
	return WALK_NEXT;
}

static enum error run_delete(struct writer *writer, const Etcd__DeleteRequest *delete)
{
	buffer_clear(&writer->scratch);
	TRY(view_walk(writer->view, key_range_of(delete->key, delete->range_end), WALK_LIVE_KEYS,
		      list_key, &writer->scratch));
	return delete_listed(writer);
}

static enum error check_put(struct writer *writer, const Etcd__PutRequest *put)
{
	const struct record *before;
	struct lease_info info;
	if (put->ignore_value || put->ignore_lease) {
		TRY(read_before(writer, bytes_of_binary(put->key), &before));
		writer->refused |= before == NULL;
	}
	const enum error error = put->lease != 0 ? lease_describe(writer->target->mvcc, put->lease,
								  &info, NULL, NULL)
						 : OK;
	writer->refused |= error == ERR_NOT_FOUND;
	return error == ERR_NOT_FOUND ? OK : error;
}

static bool can_read_at(const struct writer *writer, int64_t revision)
{
	return revision == 0 || (revision < writer->revision &&
				 revision >= mvcc_compact_revision(writer->target->mvcc));
}

static enum error compares_hold(struct writer *writer, const Etcd__TxnRequest *txn, bool *hold)
{
	struct outcome outcome = {.succeeded = true};
	for (size_t i = 0; i < txn->n_compare && outcome.succeeded; i++) {
		struct compare compare;
		TRY(compare_of_message(txn->compare[i], &compare));
		/* No key is that long, so an empty range gives the same answer. */
		if (compare.range.key.size > KEY_SIZE_MAX && compare.range.end.size == 0)
			compare.range.end = compare.range.key;
		TRY(view_apply(writer->view,
			       &(struct change){.compares = &compare, .compare_count = 1},
			       &outcome));
	}
	*hold = outcome.succeeded;
	return OK;
}

static enum error choose(struct writer *writer, const Etcd__Request *request, int depth)
{
	if (request->txn != NULL) {
		bool hold;
		TRY(compares_hold(writer, request->txn, &hold));
		const Etcd__TxnRequest *txn = request->txn;
		for (size_t i = 0; i < (hold ? txn->n_success : txn->n_failure); i++)
			TRY(choose(writer, hold ? txn->success[i] : txn->failure[i], depth + 1));
		return OK;
	}
	/* A replay drops the reads of the outermost transaction before it checks anything. */
	if (request->range != NULL && depth > 1)
		writer->refused |= !can_read_at(writer, request->range->revision);
	if (request->put != NULL)
		TRY(check_put(writer, request->put));
	if (request->put != NULL || request->delete_range != NULL)
		buffer_append(&writer->chosen, bytes_of((const void *)&request, sizeof(void *)));
	return buffer_status(&writer->chosen);
}

static enum error choose_and_run(struct writer *writer, const Etcd__Request *request)
{
	TRY(choose(writer, request, 0));
	const Etcd__Request *const *chosen = (const void *)writer->chosen.data;
	for (size_t i = 0; !writer->refused && i < writer->chosen.size / sizeof(void *); i++)
		TRY(chosen[i]->put != NULL ? run_put(writer, chosen[i]->put)
					   : run_delete(writer, chosen[i]->delete_range));
	return OK;
}

enum error replay_operation(const struct replay_target *target, const Etcd__Request *request)
{
	struct writer writer;
	TRY(writer_begin(&writer, target));
	return writer_end(&writer, choose_and_run(&writer, request));
}

static void list_leased_key(void *list, struct bytes key)
{
	byte_list_add(list, key);
}

enum error replay_revoke(const struct replay_target *target, int64_t lease)
{
	struct writer writer;
	struct lease_info info;
	TRY(writer_begin(&writer, target));
	enum error error =
		lease_describe(target->mvcc, lease, &info, list_leased_key, &writer.scratch);
	error = writer_end(&writer, error == OK ? delete_listed(&writer) : error);
	if (error != OK)
		return error == ERR_NOT_FOUND ? OK : error;
	return replica_remove_lease(target->mvcc, lease);
}
