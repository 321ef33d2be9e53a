/* The lease calls, passed on to the cluster, which alone counts their time. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/random.h>

#include "mvcc/etcd/replica/cluster_session.h"
#include "mvcc/etcd/schema/side_key.h"

#define LEASE_METHOD(name) "/etcdserverpb.Lease/Lease" name

static enum error call_once(struct upstream *upstream, enum session_kind kind, struct rpc_call call,
			    void **reply)
{
	struct session session;
	TRY(session_begin(&session, upstream, kind));
	return session_end(&session, session_call(&session, call, reply));
}

static enum error fail_unknown(int64_t id)
{
	return fail(ERR_NOT_FOUND, "lease %016" PRIx64 " not found", (uint64_t)id);
}

static enum error renew(struct upstream *upstream, int64_t id, struct lease_info *info)
{
	Etcd__LeaseRequest request = ETCD__LEASE_REQUEST__INIT;
	request.id = id;
	const struct rpc_call call = {
		.method = LEASE_METHOD("KeepAlive"),
		.is_stream = true,
		.request = &request.base,
		.reply_type = &etcd__grant_response__descriptor,
		.repeatable = true,
	};
	Etcd__GrantResponse *reply = NULL;
	TRY(call_once(upstream, SESSION_WRITES, call, (void **)&reply));
	*info = (struct lease_info){id, reply->ttl, reply->ttl};
	rpc_free(reply);
	return info->granted_seconds > 0 ? OK : fail_unknown(id);
}

/* With an ID of our own choosing, a grant can be repeated: the second finds the first. */
static enum error grant(struct upstream *upstream, int64_t id, int64_t seconds,
			struct lease_info *info)
{
	uint64_t random = 0;
	if (id == 0 && getrandom(&random, sizeof random, 0) != sizeof random)
		return fail_errno("cannot draw a random number");
	Etcd__GrantRequest request = ETCD__GRANT_REQUEST__INIT;
	request.id = id != 0 ? id : (int64_t)(random >> 1 | 1);
	request.ttl = seconds;
	const struct rpc_call call = {
		.method = LEASE_METHOD("Grant"),
		.request = &request.base,
		.reply_type = &etcd__grant_response__descriptor,
		.repeatable = id == 0,
	};
	Etcd__GrantResponse *reply = NULL;
	const enum error error = call_once(upstream, SESSION_WRITES, call, (void **)&reply);
	if (error == ERR_EXISTS && id == 0)
		return renew(upstream, request.id, info);
	TRY(error);
	*info = (struct lease_info){reply->id, reply->ttl, reply->ttl};
	rpc_free(reply);
	return OK;
}

static enum error revoke_lease(struct upstream *upstream, int64_t id)
{
	Etcd__LeaseRequest request = ETCD__LEASE_REQUEST__INIT;
	request.id = id;
	const struct rpc_call call = {
		.method = LEASE_METHOD("Revoke"),
		.request = &request.base,
		.reply_type = &etcd__revoke_response__descriptor,
		.repeatable = true,
	};
	struct session session;
	TRY(session_begin(&session, upstream, SESSION_WRITES));
	Etcd__RevokeResponse *reply = NULL;
	enum error error = session_call(&session, call, (void **)&reply);
	if (error == OK)
		error = follower_await_state(session.cluster->follower, session.client,
					     reply->header->revision, session_deadline(&session));
	rpc_free(reply);
	return session_end(&session, error == ERR_NOT_FOUND ? fail_unknown(id) : error);
}

static int compare_keys(const void *a, const void *b)
{
	return bytes_compare(bytes_of_binary(*(const ProtobufCBinaryData *)a),
			     bytes_of_binary(*(const ProtobufCBinaryData *)b));
}

static enum error describe(struct upstream *upstream, int64_t id, struct lease_info *info,
			   lease_key_visitor *visit, void *context)
{
	Etcd__LeaseRequest request = ETCD__LEASE_REQUEST__INIT;
	request.id = id;
	request.keys = visit != NULL;
	const struct rpc_call call = {
		.method = LEASE_METHOD("TimeToLive"),
		.request = &request.base,
		.reply_type = &etcd__time_to_live_response__descriptor,
		.repeatable = true,
	};
	Etcd__TimeToLiveResponse *reply = NULL;
	TRY(call_once(upstream, SESSION_READS, call, (void **)&reply));
	*info = (struct lease_info){id, reply->granted_ttl, reply->ttl};
	if (visit != NULL && reply->n_keys > 0) {
		qsort(reply->keys, reply->n_keys, sizeof *reply->keys, compare_keys);
		for (size_t i = 0; i < reply->n_keys; i++)
			if (!key_is_hidden(bytes_of_binary(reply->keys[i])))
				visit(context, bytes_of_binary(reply->keys[i]));
	}
	rpc_free(reply);
	return info->granted_seconds > 0 ? OK : fail_unknown(id);
}

static enum error each_lease(struct upstream *upstream, lease_visitor *visit, void *context)
{
	const Etcd__LeasesRequest request = ETCD__LEASES_REQUEST__INIT;
	const struct rpc_call call = {
		.method = LEASE_METHOD("Leases"),
		.request = &request.base,
		.reply_type = &etcd__leases_response__descriptor,
		.repeatable = true,
	};
	Etcd__LeasesResponse *reply = NULL;
	TRY(call_once(upstream, SESSION_READS, call, (void **)&reply));
	for (size_t i = 0; i < reply->n_leases; i++)
		visit(context, reply->leases[i]->id);
	rpc_free(reply);
	return OK;
}

void upstream_install_leases(struct upstream *upstream)
{
	upstream->grant = grant;
	upstream->renew = renew;
	upstream->revoke = revoke_lease;
	upstream->describe = describe;
	upstream->each_lease = each_lease;
}
