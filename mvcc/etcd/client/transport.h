/*
 * A byte stream to one member: TCP or a Unix socket, under TLS if the endpoint is secure. Every
 * call blocks for as long as its patience lasts. Steps of a handshake and bytes that the member
 * takes renew that; only the caller can tell whether bytes that arrive do. ERR_UNAVAILABLE: the
 * connection failed. ERR_DENIED: one side rejected the other's certificate.
 */
#pragma once

#include "mvcc/etcd/client/dialer.h"
#include "mvcc/etcd/client/patience.h"

struct transport;

enum error transport_open(const struct dialer *dialer, const struct endpoint *endpoint,
			  struct patience *patience, struct transport **transport);

/* NULL is ignored. */
void transport_close(struct transport *transport);

enum error transport_send(struct transport *transport, struct bytes bytes,
			  struct patience *patience);

/* Lends the next bytes until the next call. ERR_WOULD_BLOCK if none came in time. */
enum error transport_receive(struct transport *transport, struct patience *patience,
			     struct bytes *bytes);
