/*
 * Calls to an etcd cluster over gRPC. A client holds one connection to one member, and moves on
 * to the next when that one fails. One thread uses a client at a time; it starts none of its own.
 */
#pragma once

#include "mvcc/etcd/client/dialer.h"
#include "mvcc/etcd/schema/messages.h"
#include "mvcc/mvcc.h"

#define METHOD_RANGE "/etcdserverpb.KV/Range"
#define METHOD_TXN "/etcdserverpb.KV/Txn"
#define METHOD_PUT "/etcdserverpb.KV/Put"
#define METHOD_WATCH "/etcdserverpb.Watch/Watch"

#define REQUEST_SIZE_DEFAULT (UINT64_C(1536) * 1024)

struct rpc_client;

/* Connects at the first call. Closing ignores NULL. */
enum error rpc_open(struct dialer *dialer, struct rpc_client **client);
void rpc_close(struct rpc_client *client);

/*
 * Runs on each new connection before anything else is sent on it. Its calls go to that member
 * alone. Any error but ERR_UNAVAILABLE is a refusal of the member.
 */
typedef enum error rpc_connect_hook(void *context, struct rpc_client *client);
void rpc_set_connect_hook(struct rpc_client *client, rpc_connect_hook *hook, void *context);

struct rpc_call {
	const char *method;
	const ProtobufCMessage *request;
	const ProtobufCMessageDescriptor *reply_type;
	bool repeatable;    /* sending it twice does no harm */
	int64_t timeout_ms; /* for all attempts together; 0 for 4 s */
	/* For one attempt. If 0: a quarter of `timeout_ms` if repeatable, else all of it. */
	int64_t attempt_timeout_ms;
};

/*
 * Blocks. Free the reply with rpc_free. A refusal comes back as the matching code, with etcd's
 * own words at the end of the error message. ERR_UNAVAILABLE: no member took the call in time.
 * ERR_INTERRUPTED: it is not repeatable, and may or may not have been applied.
 */
enum error rpc_call(struct rpc_client *client, const struct rpc_call *call, void **reply);

/* rpc_call for the commonest call. */
enum error rpc_range(struct rpc_client *client, const Etcd__RangeRequest *request,
		     int64_t timeout_ms, Etcd__RangeResponse **reply);

/* Blocks. The cluster's --max-request-bytes, or etcd's default if it cannot be learnt. */
uint64_t rpc_request_size_max(struct rpc_client *client);

/* Frees any reply. NULL is ignored. */
void rpc_free(void *reply);

/* Blocks. Opens the client's one stream and sends `call->request`. It ends with the connection. */
enum error rpc_stream_open(struct rpc_client *client, const struct rpc_call *call);

/* Blocks for the stream's next message. ERR_WOULD_BLOCK if none came; other errors end it. */
enum error rpc_stream_next(struct rpc_client *client, int64_t timeout_ms, void **reply);

/* Drops the connection too. */
void rpc_stream_close(struct rpc_client *client);

static inline Etcd__RangeRequest range_request_of(struct key_range range)
{
	Etcd__RangeRequest request = ETCD__RANGE_REQUEST__INIT;
	request.key = binary_of_bytes(range.key);
	request.range_end = binary_of_bytes(range.end);
	return request;
}

/* It borrows from `pair`, and has no attributes, time or author. */
static inline struct record record_of_pair(const Etcd__KeyValue *pair)
{
	return (struct record){
		.key = bytes_of_binary(pair->key),
		.at.main = pair->mod_revision,
		.create_revision = pair->create_revision,
		.version = pair->version,
		.lease = pair->lease,
		.value = value_of_bytes(bytes_of_binary(pair->value)),
		.author = AUTHOR_UNKNOWN,
	};
}
