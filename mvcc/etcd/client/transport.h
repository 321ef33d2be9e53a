/*
 * A byte stream to one member: TCP, under TLS if the endpoint is secure. Every call blocks until a
 * deadline on the steady clock. ERR_UNAVAILABLE: the connection failed. ERR_DENIED: one side
 * rejected the other's certificate.
 */
#pragma once

#include "mvcc/etcd/client/dialer.h"

struct transport;

enum error transport_open(const struct dialer *dialer, const struct endpoint *endpoint,
			  int64_t deadline, struct transport **transport);

/* NULL is ignored. */
void transport_close(struct transport *transport);

enum error transport_send(struct transport *transport, struct bytes bytes, int64_t deadline);

/* Lends the next bytes until the next call. ERR_WOULD_BLOCK if none came by the deadline. */
enum error transport_receive(struct transport *transport, int64_t deadline, struct bytes *bytes);
