/* The binding is stored as one note: the cluster's ID, `confirmed_ms`, and then the prefix. */
#include "mvcc/etcd/replica/binding.h"

#include <inttypes.h>
#include <stdio.h>

#include "mvcc/etcd/schema/side_key.h"
#include "mvcc/history.h"
#include "mvcc/replica.h"

#define NOTE_NAME "binding"
#define NOTE_HEAD_SIZE 16
#define TOMBSTONES_SKIPPED_MAX 1000

static enum error set_prefix(struct binding *binding, struct bytes prefix)
{
	TRY(buffer_set(&binding->prefix, prefix));
	TRY(key_range_of_prefix(buffer_bytes(&binding->prefix), &binding->end, &binding->range));
	if (binding->range.key.size == 0)
		binding->range.key = BYTES("\0");
	return OK;
}

static enum error adopt_note(struct binding *binding, struct bytes note, struct bytes prefix)
{
	if (note.size < NOTE_HEAD_SIZE)
		return fail(ERR_CORRUPT, "the store's record of its etcd cluster is damaged");
	binding->cluster_id = be64_load(note.data);
	binding->confirmed_ms = (int64_t)be64_load(note.data + 8);
	const struct bytes followed = bytes_after(note, NOTE_HEAD_SIZE);
	if (!bytes_has_prefix(prefix, followed))
		return fail(ERR_INVALID,
			    "the store follows only the prefix %.*s of its etcd cluster; give that "
			    "as --prefix, or use a new store",
			    (int)followed.size, (const char *)followed.data);
	return set_prefix(binding, followed);
}

enum error binding_load(struct binding *binding, struct mvcc *mvcc, struct bytes prefix)
{
	*binding = (struct binding){.mvcc = mvcc, .lock = PTHREAD_MUTEX_INITIALIZER};
	struct buffer note = {0};
	enum error error = unversioned_get(mvcc, UNVERSIONED_CLUSTER, BYTES(NOTE_NAME), &note);
	if (error == OK)
		error = adopt_note(binding, buffer_bytes(&note), prefix);
	buffer_free(&note);
	if (error != ERR_NOT_FOUND)
		return error;
	if (mvcc_revision(mvcc) > 1)
		return fail(ERR_INVALID, "the store has a history of its own, so it cannot follow "
					 "an etcd cluster; use a new directory as the replica");
	return OK;
}

void binding_free(struct binding *binding)
{
	buffer_free(&binding->prefix);
	buffer_free(&binding->end);
}

enum error binding_save(struct binding *binding)
{
	uint8_t head[NOTE_HEAD_SIZE];
	be64_store(head, binding->cluster_id);
	be64_store(head + 8, (uint64_t)binding->confirmed_ms);
	struct buffer value = {0};
	buffer_append(&value, bytes_of(head, sizeof head));
	buffer_append(&value, buffer_bytes(&binding->prefix));
	const struct unversioned note = {UNVERSIONED_CLUSTER, BYTES(NOTE_NAME),
					 buffer_bytes(&value), false};
	enum error error = buffer_status(&value);
	if (error == OK)
		error = replica_advance(binding->mvcc, mvcc_revision(binding->mvcc),
					REPLICA_COMPLETE, &note);
	buffer_free(&value);
	return error;
}

static enum error try_prefix(struct binding *binding, struct rpc_client *client,
			     struct bytes prefix)
{
	TRY(set_prefix(binding, prefix));
	Etcd__RangeRequest request = range_request_of(binding->range);
	request.count_only = true;
	Etcd__RangeResponse *reply = NULL;
	TRY(rpc_range(client, &request, 0, &reply));
	binding->cluster_id = reply->header->cluster_id;
	rpc_free(reply);
	return binding_save(binding);
}

enum error binding_settle(struct binding *binding, struct rpc_client *client, struct bytes prefix)
{
	if (key_is_hidden(prefix))
		return fail(ERR_INVALID, "the keys under " HIDDEN_PREFIX " cannot be mounted");
	const bool is_default = bytes_equal(prefix, BYTES("/"));
	const bool all = is_default || bytes_has_prefix(BYTES(HIDDEN_PREFIX), prefix);
	enum error error = try_prefix(binding, client, all ? BYTES("") : prefix);
	if (error == ERR_DENIED && is_default)
		error = try_prefix(binding, client, prefix);
	if (error == ERR_DENIED && strstr(error_message(error), "permission denied") != NULL)
		return fail(error, "%s; choose a --prefix that the user's role may read",
			    error_message(error));
	return error;
}

/* Keeps the thread's sentence as the reason. */
static enum error refuse(struct binding *binding, enum error error)
{
	pthread_mutex_lock(&binding->lock);
	(void)snprintf(binding->refusal, sizeof binding->refusal, "%s", error_message(error));
	pthread_mutex_unlock(&binding->lock);
	return error;
}

enum error binding_refuse_history(struct binding *binding, int64_t revision)
{
	return refuse(binding, fail(ERR_IO,
				    "cluster %" PRIx64 " was restored to an earlier revision: its "
				    "revision %" PRId64 " is not the replica's; use a new store",
				    binding->cluster_id, revision));
}

enum error binding_check(struct binding *binding)
{
	pthread_mutex_lock(&binding->lock);
	const enum error error =
		binding->refusal[0] != '\0' ? fail(ERR_IO, "%s", binding->refusal) : OK;
	pthread_mutex_unlock(&binding->lock);
	return error;
}

enum error binding_probe(struct binding *binding, struct rpc_client *client, int64_t timeout_ms,
			 int64_t *revision)
{
	const int64_t held = mvcc_revision(binding->mvcc);
	Etcd__RangeRequest request =
		range_request_of((struct key_range){.key = binding->range.key});
	request.count_only = true;
	Etcd__RangeResponse *reply = NULL;
	TRY(rpc_range(client, &request, timeout_ms, &reply));
	const uint64_t cluster_id = reply->header->cluster_id;
	*revision = reply->header->revision;
	rpc_free(reply);
	if (cluster_id != binding->cluster_id)
		return refuse(binding, fail(ERR_IO,
					    "the store is a replica of cluster %" PRIx64
					    ", and this is cluster %" PRIx64 "; use a new store",
					    binding->cluster_id, cluster_id));
	if (*revision < held)
		return refuse(binding,
			      fail(ERR_IO,
				   "cluster %" PRIx64
				   " was restored to an earlier revision: it is at "
				   "%" PRId64 " and the replica at %" PRId64 "; use a new store",
				   cluster_id, *revision, held));
	return OK;
}

struct newest_put {
	struct row row;
	size_t skipped;
	enum error error;
};

static bool take_newest_put(void *context, const struct record *record)
{
	struct newest_put *newest = context;
	if (record->tombstone)
		return ++newest->skipped < TOMBSTONES_SKIPPED_MAX;
	newest->error = row_set(&newest->row, record);
	return false;
}

static enum error compare_with_cluster(struct binding *binding, struct rpc_client *client,
				       const struct record *ours)
{
	Etcd__RangeRequest request = range_request_of((struct key_range){.key = ours->key});
	request.revision = ours->at.main;
	request.keys_only = ours->value.blob != 0;
	Etcd__RangeResponse *reply = NULL;
	const enum error error = rpc_range(client, &request, 0, &reply);
	if (error != OK)
		return error == ERR_COMPACTED ? OK : error;
	const Etcd__KeyValue *theirs = reply->n_kvs > 0 ? reply->kvs[0] : NULL;
	const bool same =
		theirs != NULL && theirs->mod_revision == ours->at.main &&
		theirs->version == ours->version &&
		(request.keys_only || bytes_equal(bytes_of_binary(theirs->value),
						  bytes_of(ours->value.data, ours->value.size)));
	rpc_free(reply);
	return same ? OK : binding_refuse_history(binding, ours->at.main);
}

/* A restored cluster may have passed the replica's revision since, but by other changes. */
static enum error check_newest_put(struct binding *binding, struct rpc_client *client,
				   int64_t revision)
{
	struct newest_put newest = {.error = ERR_NOT_FOUND};
	enum error error = history_scan(binding->mvcc, (struct revision){revision, INT64_MAX}, 1,
					BACKWARD, take_newest_put, &newest);
	if (error == OK && newest.error != ERR_NOT_FOUND)
		error = newest.error != OK
				? newest.error
				: compare_with_cluster(binding, client, &newest.row.record);
	row_free(&newest.row);
	return error;
}

enum error binding_greet(void *context, struct rpc_client *client)
{
	struct binding *binding = context;
	const int64_t held = mvcc_revision(binding->mvcc);
	int64_t revision = 0;
	TRY(binding_check(binding));
	TRY(binding_probe(binding, client, 0, &revision));
	return check_newest_put(binding, client, held);
}

enum error cluster_refuse_replica(struct mvcc *mvcc)
{
	struct buffer note = {0};
	const enum error error =
		unversioned_get(mvcc, UNVERSIONED_CLUSTER, BYTES(NOTE_NAME), &note);
	buffer_free(&note);
	if (error == OK)
		return fail(ERR_READ_ONLY,
			    "the store is a replica of an etcd cluster; mount it with "
			    "--etcd, or with --read-only");
	return error == ERR_NOT_FOUND ? OK : error;
}
