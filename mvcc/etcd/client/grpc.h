/*
 * gRPC over one HTTP/2 connection, with messages as bytes. One thread uses a connection at a time.
 * Calls block for as long as their patience lasts, and fail as the transport does; after any
 * error but ERR_WOULD_BLOCK the connection is good only for closing.
 */
#pragma once

#include "mvcc/etcd/client/dialer.h"
#include "mvcc/etcd/client/patience.h"

/* A message travels behind a flag byte and its size as four big-endian bytes. */
#define GRPC_PREFIX_SIZE 5

enum grpc_status {
	GRPC_OK = 0,
	GRPC_CANCELLED = 1,
	GRPC_UNKNOWN = 2,
	GRPC_DEADLINE_EXCEEDED = 4,
	GRPC_UNIMPLEMENTED = 12,
	GRPC_INTERNAL = 13,
	GRPC_UNAVAILABLE = 14,
};

/* A call or a stream. Zero it first. It can be used again, and stays put while it is open. */
struct exchange {
	struct buffer request; /* filled by exchange_prepare */
	bool streaming;	       /* leave the request's side open */
	size_t size_max;       /* of a message, or of a piece of one */
	bool open;
	int status;	  /* once it is no longer open */
	char reason[256]; /* printable */

	int32_t id;
	size_t sent;
	struct buffer received;
	size_t consumed;
	size_t message_size; /* of the latest that was announced */
	size_t message_left; /* how much of it has yet to be handed out, if some has been */
};

/* Starts a request whose prefix announces `size` bytes, which the caller appends. */
void exchange_prepare(struct exchange *exchange, uint32_t size);
void exchange_free(struct exchange *exchange);

struct grpc;

enum error grpc_connect(struct dialer *dialer, const struct endpoint *endpoint,
			struct patience *patience, struct grpc **grpc);

/* The caller forgets the exchanges that were open. NULL is ignored. */
void grpc_close(struct grpc *grpc);

/* Whether a new exchange can start, by all that the member has sent so far. Does not block. */
bool grpc_is_usable(struct grpc *grpc);

/* `token` may be empty. */
enum error grpc_start(struct grpc *grpc, struct exchange *exchange, const char *method,
		      struct bytes token, struct patience *patience);

/* Waits until the exchange is no longer open. ERR_TOO_LONG once a message is announced to be. */
enum error grpc_finish(struct grpc *grpc, struct exchange *exchange, struct patience *patience);

/* Closes the request's side of a stream, and ignores whatever else arrives on it. */
enum error grpc_leave(struct grpc *grpc, struct exchange *exchange, struct patience *patience);

/*
 * Lends the next message until the next call. A large one comes in pieces as it arrives, each of
 * whole protobuf fields; `message_left` is 0 after the last. ERR_NOT_FOUND if the exchange ended.
 */
enum error grpc_receive(struct grpc *grpc, struct exchange *exchange, struct patience *patience,
			struct bytes *piece);
