/*
 * Calls to an etcd cluster over gRPC. A client holds one connection to one member, and moves on
 * to the next when that one fails. One thread uses a client at a time; it starts none of its own.
 */
#pragma once

#include "mvcc/etcd/cluster.h"
#include "mvcc/etcd/rpc.pb-c.h"

#define METHOD_RANGE "/etcdserverpb.KV/Range"
#define METHOD_TXN "/etcdserverpb.KV/Txn"
#define METHOD_PUT "/etcdserverpb.KV/Put"
#define METHOD_WATCH "/etcdserverpb.Watch/Watch"

/* What clients of one cluster share: endpoints, TLS settings and credentials. Any thread may call.
 */
struct dialer;

/* Uses no network, and ignores `prefix` and `read_only`. */
enum error dialer_open(const struct cluster_config *config, struct dialer **dialer);

/* Its clients must be closed. */
void dialer_close(struct dialer *dialer);

struct client;

/* Connects at the first call. */
enum error client_open(struct dialer *dialer, struct client **client);
void client_close(struct client *client);

struct call {
	const char *method;
	const ProtobufCMessage *request;
	const ProtobufCMessageDescriptor *reply_type;
	bool repeatable;    /* sending it twice does no harm */
	int64_t timeout_ms; /* for all attempts together; 0 for 4 s */
};

/*
 * Blocks. Free the reply with client_free. A refusal comes back as the matching code, with etcd's
 * own words at the end of the sentence. ERR_UNAVAILABLE: no member took the call in time.
 * ERR_INTERRUPTED: it is not repeatable, and may or may not have been applied.
 */
enum error client_call(struct client *client, const struct call *call, void **reply);

/* Frees any reply. NULL is ignored. */
void client_free(void *reply);

/* Blocks. Opens the client's one stream, in place of any other, and sends `call->request`. */
enum error client_stream_open(struct client *client, const struct call *call);

/* Blocks for the stream's next message. ERR_WOULD_BLOCK if none came; other errors end it. */
enum error client_stream_next(struct client *client, int64_t timeout_ms, void **reply);
void client_stream_close(struct client *client);

static inline struct bytes bytes_of_binary(ProtobufCBinaryData binary)
{
	return bytes_of(binary.data, binary.len);
}

/* For a request, which is only read. */
static inline ProtobufCBinaryData binary_of_bytes(struct bytes bytes)
{
	return (ProtobufCBinaryData){.len = bytes.size, .data = (uint8_t *)bytes.data};
}
