/* The origin is stored as one unversioned value: the cluster's ID, `confirmed_ms`, the prefix. */
#include "mvcc/etcd/replica/origin.h"

#include <inttypes.h>
#include <stdio.h>

#include "mvcc/etcd/replica/cluster.h"
#include "mvcc/etcd/schema/side_key.h"
#include "mvcc/history.h"
#include "mvcc/replica.h"

#define ORIGIN_NAME "binding"
#define ORIGIN_HEADER_SIZE 16
#define TOMBSTONES_SKIPPED_MAX 1000

static enum error set_prefix(struct origin *origin, struct bytes prefix)
{
	TRY(buffer_set(&origin->prefix, prefix));
	TRY(key_range_of_prefix(buffer_bytes(&origin->prefix), &origin->end, &origin->range));
	if (origin->range.key.size == 0)
		origin->range.key = BYTES("\0");
	return OK;
}

static enum error decode(struct origin *origin, struct bytes stored, struct bytes prefix)
{
	if (stored.size < ORIGIN_HEADER_SIZE)
		return fail(ERR_CORRUPT, "the store's record of its etcd cluster is damaged");
	origin->cluster_id = be64_load(stored.data);
	origin->confirmed_ms = (int64_t)be64_load(stored.data + 8);
	const struct bytes followed = bytes_after(stored, ORIGIN_HEADER_SIZE);
	if (!bytes_has_prefix(prefix, followed))
		return fail(ERR_INVALID,
			    "the store follows only the prefix %.*s of its etcd cluster; give that "
			    "as --prefix, or use a new store",
			    (int)followed.size, (const char *)followed.data);
	return set_prefix(origin, followed);
}

enum error origin_load(struct origin *origin, struct mvcc *mvcc, struct bytes prefix)
{
	*origin = (struct origin){.mvcc = mvcc, .lock = PTHREAD_MUTEX_INITIALIZER};
	struct buffer stored = {0};
	enum error error = unversioned_get(mvcc, UNVERSIONED_CLUSTER, BYTES(ORIGIN_NAME), &stored);
	if (error == OK)
		error = decode(origin, buffer_bytes(&stored), prefix);
	buffer_free(&stored);
	if (error != ERR_NOT_FOUND)
		return error;
	if (mvcc_revision(mvcc) > 1)
		return fail(ERR_INVALID, "the store has a history of its own, so it cannot follow "
					 "an etcd cluster; use a new directory as the replica");
	return OK;
}

void origin_free(struct origin *origin)
{
	buffer_free(&origin->prefix);
	buffer_free(&origin->end);
}

enum error origin_save(struct origin *origin)
{
	uint8_t head[ORIGIN_HEADER_SIZE];
	be64_store(head, origin->cluster_id);
	be64_store(head + 8, (uint64_t)origin->confirmed_ms);
	struct buffer value = {0};
	buffer_append(&value, bytes_of(head, sizeof head));
	buffer_append(&value, buffer_bytes(&origin->prefix));
	const struct unversioned stored = {UNVERSIONED_CLUSTER, BYTES(ORIGIN_NAME),
					   buffer_bytes(&value), false};
	enum error error = buffer_status(&value);
	if (error == OK)
		error = replica_advance(origin->mvcc, mvcc_revision(origin->mvcc), REPLICA_COMPLETE,
					&stored);
	buffer_free(&value);
	return error;
}

static enum error try_prefix(struct origin *origin, struct rpc_client *client, struct bytes prefix)
{
	TRY(set_prefix(origin, prefix));
	Etcd__RangeRequest request = range_request_of(origin->range);
	request.count_only = true;
	Etcd__RangeResponse *reply = NULL;
	TRY(rpc_range(client, &request, 0, &reply));
	origin->cluster_id = reply->header->cluster_id;
	rpc_free(reply);
	return origin_save(origin);
}

enum error origin_choose(struct origin *origin, struct rpc_client *client, struct bytes prefix)
{
	if (key_is_hidden(prefix))
		return fail(ERR_INVALID, "the keys under " HIDDEN_PREFIX " cannot be mounted");
	const bool is_default = bytes_equal(prefix, BYTES("/"));
	const bool all = is_default || bytes_has_prefix(BYTES(HIDDEN_PREFIX), prefix);
	enum error error = try_prefix(origin, client, all ? BYTES("") : prefix);
	if (error == ERR_DENIED && is_default)
		error = try_prefix(origin, client, prefix);
	if (error == ERR_DENIED && strstr(error_message(error), "permission denied") != NULL)
		return fail(error, "%s; choose a --prefix that the user's role may read",
			    error_message(error));
	return error;
}

/* Keeps the thread's error message as the reason. */
static enum error refuse(struct origin *origin, enum error error)
{
	pthread_mutex_lock(&origin->lock);
	(void)snprintf(origin->refusal, sizeof origin->refusal, "%s", error_message(error));
	pthread_mutex_unlock(&origin->lock);
	return error;
}

enum error origin_refuse_history(struct origin *origin, int64_t revision)
{
	return refuse(origin, fail(ERR_IO,
				   "cluster %" PRIx64 " was restored to an earlier revision: its "
				   "revision %" PRId64 " is not the replica's; use a new store",
				   origin->cluster_id, revision));
}

enum error origin_check_refused(struct origin *origin)
{
	pthread_mutex_lock(&origin->lock);
	const enum error error =
		origin->refusal[0] != '\0' ? fail(ERR_IO, "%s", origin->refusal) : OK;
	pthread_mutex_unlock(&origin->lock);
	return error;
}

enum error origin_probe(struct origin *origin, struct rpc_client *client, int64_t timeout_ms,
			int64_t *revision)
{
	const int64_t held = mvcc_revision(origin->mvcc);
	Etcd__RangeRequest request = range_request_of((struct key_range){.key = origin->range.key});
	request.count_only = true;
	Etcd__RangeResponse *reply = NULL;
	TRY(rpc_range(client, &request, timeout_ms, &reply));
	const uint64_t cluster_id = reply->header->cluster_id;
	*revision = reply->header->revision;
	rpc_free(reply);
	if (cluster_id != origin->cluster_id)
		return refuse(origin, fail(ERR_IO,
					   "the store is a replica of cluster %" PRIx64
					   ", and this is cluster %" PRIx64 "; use a new store",
					   origin->cluster_id, cluster_id));
	if (*revision < held)
		return refuse(origin,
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

static enum error compare_with_cluster(struct origin *origin, struct rpc_client *client,
				       const struct record *ours, struct bytes value)
{
	Etcd__RangeRequest request = range_request_of((struct key_range){.key = ours->key});
	request.revision = ours->at.main;
	request.keys_only = ours->value.size > VALUE_INLINE_MAX;
	Etcd__RangeResponse *reply = NULL;
	const enum error error = rpc_range(client, &request, 0, &reply);
	if (error != OK)
		return error == ERR_COMPACTED ? OK : error;
	const Etcd__KeyValue *theirs = reply->n_kvs > 0 ? reply->kvs[0] : NULL;
	const bool same = theirs != NULL && theirs->mod_revision == ours->at.main &&
			  theirs->version == ours->version &&
			  (request.keys_only || bytes_equal(bytes_of_binary(theirs->value), value));
	rpc_free(reply);
	return same ? OK : origin_refuse_history(origin, ours->at.main);
}

/* A large value is not compared. */
static enum error check_put(struct origin *origin, struct rpc_client *client,
			    const struct record *ours)
{
	struct buffer value = {0};
	enum error error = ours->value.size <= VALUE_INLINE_MAX
				   ? value_load(mvcc_store(origin->mvcc), &ours->value, &value)
				   : OK;
	if (error == OK)
		error = compare_with_cluster(origin, client, ours, buffer_bytes(&value));
	buffer_free(&value);
	return error == ERR_COMPACTED ? OK : error;
}

/* A restored cluster may have passed the replica's revision since, but by other changes. */
static enum error check_newest_put(struct origin *origin, struct rpc_client *client,
				   int64_t revision)
{
	struct newest_put newest = {.error = ERR_NOT_FOUND};
	enum error error = history_scan(origin->mvcc, (struct revision){revision, INT64_MAX}, 1,
					BACKWARD, take_newest_put, &newest);
	if (error == OK && newest.error != ERR_NOT_FOUND)
		error = newest.error != OK ? newest.error
					   : check_put(origin, client, &newest.row.record);
	row_free(&newest.row);
	return error;
}

enum error origin_verify_member(void *context, struct rpc_client *client)
{
	struct origin *origin = context;
	const int64_t held = mvcc_revision(origin->mvcc);
	int64_t revision = 0;
	TRY(origin_check_refused(origin));
	TRY(origin_probe(origin, client, 0, &revision));
	return check_newest_put(origin, client, held);
}

enum error cluster_refuse_replica(struct mvcc *mvcc)
{
	struct buffer stored = {0};
	const enum error error =
		unversioned_get(mvcc, UNVERSIONED_CLUSTER, BYTES(ORIGIN_NAME), &stored);
	buffer_free(&stored);
	if (error == OK)
		return fail(ERR_READ_ONLY,
			    "the store is a replica of an etcd cluster; mount it with "
			    "--etcd, or with --read-only");
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error cluster_followed_prefix(struct mvcc *mvcc, bool *is_replica, struct buffer *prefix)
{
	struct buffer stored = {0};
	enum error error = unversioned_get(mvcc, UNVERSIONED_CLUSTER, BYTES(ORIGIN_NAME), &stored);
	*is_replica = error == OK;
	if (error == OK && stored.size > ORIGIN_HEADER_SIZE)
		error = buffer_set(prefix, bytes_after(buffer_bytes(&stored), ORIGIN_HEADER_SIZE));
	buffer_free(&stored);
	return error == ERR_NOT_FOUND ? OK : error;
}
