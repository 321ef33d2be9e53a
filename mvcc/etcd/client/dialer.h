/*
 * What the clients of one cluster share: its endpoints, the TLS settings, the credentials, and
 * which member to turn to. Any thread may call. The dialer's lock is a leaf.
 */
#pragma once

#include "mvcc/etcd/client/config.h"
#include "mvcc/etcd/client/password.h"
#include "store/base/buffer.h"

struct endpoint {
	bool secure;
	char host[256]; /* without the brackets of an IPv6 address */
	char port[6];
	char socket_path[108]; /* absolute; empty unless the member is on a Unix socket */
	char url[288];
};

/* HOST:PORT */
static inline const char *endpoint_authority(const struct endpoint *endpoint)
{
	return endpoint->socket_path[0] != '\0' ? "localhost" : strchr(endpoint->url, '/') + 2;
}

struct dialer;

/* Uses no network, and ignores `prefix` and `read_only`. */
enum error dialer_open(const struct cluster_config *config, struct dialer **dialer);

/* Its clients must be closed. NULL is ignored. */
void dialer_close(struct dialer *dialer);

/* Makes every wait of every client fail, now and from now on. */
void dialer_interrupt(struct dialer *dialer);

/* Sleeps. False if the dialer is interrupted. */
bool dialer_pause(const struct dialer *dialer, int64_t ms);

/* Readable once the dialer is interrupted. */
int dialer_interrupt_fd(const struct dialer *dialer);

size_t dialer_endpoint_count(const struct dialer *dialer);
const struct endpoint *dialer_preferred(const struct dialer *dialer);

/* Prefers the next endpoint, unless another client has moved on from `failed` already. */
void dialer_move_on(struct dialer *dialer, const struct endpoint *failed);

/* The round trip to the preferred endpoint, as last measured; 0 until it has been. */
int64_t dialer_round_trip_ms(const struct dialer *dialer);

/* A handshake measures the round trip. A call can only lower the figure, as it includes work. */
void dialer_note_handshake(struct dialer *dialer, const struct endpoint *endpoint, int64_t ms);
void dialer_note_call(struct dialer *dialer, const struct endpoint *endpoint, int64_t ms);

/* How long the preferred endpoint may be silent when an answer is due. */
int64_t dialer_silence_ms(const struct dialer *dialer);

/* OpenSSL's SSL_CTX. NULL if no endpoint is secure. */
struct ssl_ctx_st *dialer_tls(const struct dialer *dialer);

/* NULL without a user. */
const char *dialer_user(const struct dialer *dialer);
const struct password *dialer_password(const struct dialer *dialer);

/* Copies the token that the cluster last gave. ERR_NOT_FOUND if it has to be asked for one. */
enum error dialer_token(struct dialer *dialer, struct buffer *token);

/* An empty token says that the cluster wants none, and NULL that it has to be asked again. */
enum error dialer_set_token(struct dialer *dialer, const char *token);
