/*
 * Calls to an etcd cluster over gRPC. A client holds one connection to one member, and moves on
 * to the next when that one fails. One thread uses a client at a time; it starts none of its own.
 */
#pragma once

#include "mvcc/etcd/client/dialer.h"
#include "mvcc/etcd/schema/messages.h"
#include "mvcc/mvcc.h"
#include "store/base/numbers.h"

#define METHOD_RANGE "/etcdserverpb.KV/Range"
#define METHOD_TXN "/etcdserverpb.KV/Txn"
#define METHOD_PUT "/etcdserverpb.KV/Put"
#define METHOD_WATCH "/etcdserverpb.Watch/Watch"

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

/* The time limits are for silence. They grow with the round trip, and while bytes move. */
struct rpc_call {
	const char *method;
	const ProtobufCMessage *request;
	const ProtobufCMessageDescriptor *reply_type;
	bool repeatable;    /* sending it twice does no harm */
	int64_t timeout_ms; /* for all attempts together; 0 for 4 s */
	/* For one attempt. If 0: a quarter of `timeout_ms` if repeatable, else all of it. */
	int64_t attempt_timeout_ms;
	size_t reply_size_max; /* 0 for 256 MiB */
	bool is_stream;	       /* the method is a stream's, of which one answer is wanted */
};

/*
 * Blocks. Free the reply with rpc_free. A refusal comes back as the matching code, with etcd's
 * own words at the end of the error message. ERR_UNAVAILABLE: no member took the call in time.
 * ERR_INTERRUPTED: it is not repeatable, and may or may not have been applied. ERR_TOO_LONG: the
 * reply was too large, and was not read.
 */
enum error rpc_call(struct rpc_client *client, const struct rpc_call *call, void **reply);

/* rpc_call for the commonest call. */
enum error rpc_range(struct rpc_client *client, const Etcd__RangeRequest *request,
		     int64_t timeout_ms, Etcd__RangeResponse **reply);

/* rpc_call for a transaction that writes nothing. */
enum error rpc_read_txn(struct rpc_client *client, const Etcd__TxnRequest *request,
			int64_t timeout_ms, Etcd__TxnResponse **reply);

/* The same for several ranges at one moment. The reply has a `range` for each. */
enum error rpc_read_ranges(struct rpc_client *client, Etcd__Request *const *ranges, size_t count,
			   int64_t timeout_ms, Etcd__TxnResponse **reply);

/* Blocks. Announces a request of `size` bytes on the present connection, and sends none of them. */
enum error rpc_announce(struct rpc_client *client, const char *method, uint32_t size);

/* The size of the latest call's reply, even if that was too large; 0 if none was announced. */
size_t rpc_reply_size(const struct rpc_client *client);

/* The time that the client has spent, in all, on messages that took long to travel. */
int64_t rpc_transfer_ms(const struct rpc_client *client);

/* When a stream or such a message last moved, on the steady clock. Any thread may call. */
int64_t rpc_alive_at(const struct rpc_client *client);

/* Sleeps between attempts. False if the dialer is interrupted. */
bool rpc_pause(const struct rpc_client *client, int64_t ms);

/* Frees any reply. NULL is ignored. */
void rpc_free(void *reply);

/* Hands a reply to a list that keeps it. The reply is freed if that fails. */
enum error reply_list_add(struct buffer *list, void *reply);

/* Frees all but the last `kept` of a list's replies. */
void reply_list_trim(struct buffer *list, size_t kept);

/* Blocks. Opens the client's one stream and sends `call->request`. It ends with the connection. */
enum error rpc_stream_open(struct rpc_client *client, const struct rpc_call *call);

/*
 * Blocks for the stream's next message. ERR_WOULD_BLOCK if none came; other errors end it. A large
 * message comes in pieces, which have some of its fields each. Only the first has the header.
 */
enum error rpc_stream_next(struct rpc_client *client, int64_t timeout_ms, void **reply);

/* The size of the message whose pieces are still arriving; 0 between messages. */
size_t rpc_stream_unfinished(const struct rpc_client *client);

bool rpc_stream_is_open(const struct rpc_client *client);

/* Whether another client has given up on the member that this one last used. */
bool rpc_is_left_behind(const struct rpc_client *client);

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
