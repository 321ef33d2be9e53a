/*
 * gRPC over one HTTP/2 connection, with messages as bytes. One thread uses a connection at a time.
 * Calls block until a deadline on the steady clock, and fail as the transport does; after any
 * error but ERR_WOULD_BLOCK the connection is good only for closing.
 */
#pragma once

#include "mvcc/etcd/client/dialer.h"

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
	bool open;
	int status;	  /* once it is no longer open */
	char reason[256]; /* printable */

	int32_t id;
	size_t sent;
	struct buffer received;
	size_t consumed;
};

/* Starts a request whose prefix announces `size` bytes, which the caller appends. */
void exchange_prepare(struct exchange *exchange, uint32_t size);
void exchange_free(struct exchange *exchange);

struct grpc;

enum error grpc_connect(const struct dialer *dialer, const struct endpoint *endpoint,
			int64_t deadline, struct grpc **grpc);

/* The caller forgets the exchanges that were open. NULL is ignored. */
void grpc_close(struct grpc *grpc);

/* Whether a new exchange can start, by all that the member has sent so far. Does not block. */
bool grpc_is_usable(struct grpc *grpc);

/* `token` may be empty. */
enum error grpc_start(struct grpc *grpc, struct exchange *exchange, const char *method,
		      struct bytes token, int64_t deadline);

/* Waits until the exchange is no longer open. */
enum error grpc_finish(struct grpc *grpc, struct exchange *exchange, int64_t deadline);

/* Lends the next message until the next call. ERR_NOT_FOUND if the exchange ended without one. */
enum error grpc_receive(struct grpc *grpc, struct exchange *exchange, int64_t deadline,
			struct bytes *message);
