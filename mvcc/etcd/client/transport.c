/* OpenSSL works on memory here, so that one place waits on the socket and none raises SIGPIPE. */
#include "mvcc/etcd/client/transport.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "store/base/clock.h"

struct transport {
	int socket;
	int interrupt_fd;
	SSL *tls;
	uint8_t received[65536];
};

static enum error fail_to_connect(int number)
{
	char text[128];
	return fail(ERR_UNAVAILABLE, "%s", strerror_r(number, text, sizeof text));
}

static enum error wait_for(const struct transport *transport, short events, int64_t deadline)
{
	struct pollfd sources[] = {
		{.fd = transport->socket, .events = events},
		{.fd = transport->interrupt_fd, .events = POLLIN},
	};
	int ready;
	do {
		const int64_t left = deadline - clock_steady_ms();
		ready = poll(sources, COUNT_OF(sources), left > 0 ? (int)left : 0);
	} while (ready < 0 && errno == EINTR);
	if (ready < 0)
		return fail_to_connect(errno);
	if (sources[1].revents != 0)
		return fail(ERR_UNAVAILABLE, "the mount is ending");
	return ready > 0 ? OK : ERR_WOULD_BLOCK;
}

static enum error in_time(enum error error)
{
	return error == ERR_WOULD_BLOCK ? fail_to_connect(ETIMEDOUT) : error;
}

static enum error connect_to(struct transport *transport, const struct addrinfo *address,
			     int64_t deadline)
{
	if (transport->socket >= 0)
		(void)close(transport->socket);
	transport->socket =
		socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	const int on = 1;
	if (transport->socket < 0 ||
	    setsockopt(transport->socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
	    (connect(transport->socket, address->ai_addr, address->ai_addrlen) != 0 &&
	     errno != EINPROGRESS))
		return fail_to_connect(errno);
	TRY(in_time(wait_for(transport, POLLOUT, deadline)));
	int number = 0;
	socklen_t size = sizeof number;
	if (getsockopt(transport->socket, SOL_SOCKET, SO_ERROR, &number, &size) != 0)
		number = errno;
	return number == 0 ? OK : fail_to_connect(number);
}

static enum error connect_by_name(struct transport *transport, const struct endpoint *endpoint,
				  int64_t deadline)
{
	const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
	struct addrinfo *addresses = NULL;
	const int status = getaddrinfo(endpoint->host, endpoint->port, &hints, &addresses);
	if (status != 0)
		return fail(ERR_UNAVAILABLE, "%s", gai_strerror(status));
	enum error error = ERR_UNAVAILABLE;
	for (const struct addrinfo *at = addresses; at != NULL && error != OK; at = at->ai_next) {
		/* An address that drops packets leaves time for the next. */
		const int64_t halfway = (clock_steady_ms() + deadline) / 2;
		error = connect_to(transport, at, at->ai_next != NULL ? halfway : deadline);
	}
	freeaddrinfo(addresses);
	return error;
}

static enum error send_plain(struct transport *transport, struct bytes bytes, int64_t deadline)
{
	while (bytes.size > 0) {
		const ssize_t sent = send(transport->socket, bytes.data, bytes.size, MSG_NOSIGNAL);
		if (sent >= 0)
			bytes = bytes_after(bytes, (size_t)sent);
		else if (errno == EAGAIN)
			TRY(in_time(wait_for(transport, POLLOUT, deadline)));
		else if (errno != EINTR)
			return fail_to_connect(errno);
	}
	return OK;
}

static enum error receive_plain(struct transport *transport, int64_t deadline, struct bytes *bytes)
{
	for (;;) {
		TRY(wait_for(transport, POLLIN, deadline));
		const ssize_t got =
			recv(transport->socket, transport->received, sizeof transport->received, 0);
		if (got > 0) {
			*bytes = bytes_of(transport->received, (size_t)got);
			return OK;
		}
		if (got == 0)
			return fail(ERR_UNAVAILABLE, "it closed the connection");
		if (errno != EAGAIN && errno != EINTR)
			return fail_to_connect(errno);
	}
}

static enum error send_tls_records(struct transport *transport, int64_t deadline)
{
	BIO *output = SSL_get_wbio(transport->tls);
	char *data = NULL;
	const long size = BIO_get_mem_data(output, &data);
	TRY(send_plain(transport, bytes_of(data, (size_t)size), deadline));
	(void)BIO_reset(output);
	return OK;
}

static enum error fail_tls(const struct transport *transport)
{
	const unsigned long code = ERR_peek_error();
	const char *reason = ERR_reason_error_string(code);
	const long result = SSL_get_verify_result(transport->tls);
	ERR_clear_error();
	if (result != X509_V_OK)
		return fail(ERR_DENIED,
			    "its certificate is not trusted (%s); check --cacert and the URL",
			    X509_verify_cert_error_string(result));
	if (reason == NULL)
		return fail(ERR_UNAVAILABLE, "it closed the connection");
	if (ERR_GET_REASON(code) > SSL_AD_REASON_OFFSET)
		return fail(ERR_DENIED, "it refused the connection (%s); check --cert and --key",
			    reason);
	return fail(ERR_UNAVAILABLE, "TLS failed (%s)", reason);
}

/* Gives OpenSSL the input that it lacks, after a call of it that returned `result`. */
static enum error feed_tls(struct transport *transport, int result, int64_t deadline)
{
	if (SSL_get_error(transport->tls, result) != SSL_ERROR_WANT_READ)
		return fail_tls(transport);
	TRY(send_tls_records(transport, deadline));
	struct bytes bytes;
	TRY(receive_plain(transport, deadline, &bytes));
	const int size = (int)bytes.size;
	return BIO_write(SSL_get_rbio(transport->tls), bytes.data, size) == size ? OK
										 : ERR_NO_MEMORY;
}

static enum error shake_hands(struct transport *transport, SSL_CTX *settings, const char *host,
			      int64_t deadline)
{
	SSL *tls = transport->tls = SSL_new(settings);
	if (tls == NULL)
		return ERR_NO_MEMORY;
	SSL_set0_rbio(tls, BIO_new(BIO_s_mem()));
	SSL_set0_wbio(tls, BIO_new(BIO_s_mem()));
	if (SSL_get_rbio(tls) == NULL || SSL_get_wbio(tls) == NULL)
		return ERR_NO_MEMORY;
	SSL_set_hostflags(tls, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
	const bool is_address = X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), host) == 1;
	if (!is_address &&
	    (SSL_set1_host(tls, host) != 1 || SSL_set_tlsext_host_name(tls, host) != 1))
		return ERR_NO_MEMORY;
	ERR_clear_error();
	for (int result = SSL_connect(tls); result != 1; result = SSL_connect(tls))
		TRY(in_time(feed_tls(transport, result, deadline)));
	return OK;
}

enum error transport_open(const struct dialer *dialer, const struct endpoint *endpoint,
			  int64_t deadline, struct transport **opened)
{
	struct transport *transport = calloc(1, sizeof *transport);
	if (transport == NULL)
		return ERR_NO_MEMORY;
	transport->socket = -1;
	transport->interrupt_fd = dialer_interrupt_fd(dialer);
	enum error error = connect_by_name(transport, endpoint, deadline);
	if (error == OK && endpoint->secure) {
		error = shake_hands(transport, dialer_tls(dialer), endpoint->host, deadline);
		if (error == ERR_UNAVAILABLE)
			error = error_context(error, "it does not answer over https");
	}
	if (error != OK) {
		transport_close(transport);
		return error;
	}
	*opened = transport;
	return OK;
}

void transport_close(struct transport *transport)
{
	if (transport == NULL)
		return;
	SSL_free(transport->tls);
	if (transport->socket >= 0)
		(void)close(transport->socket);
	free(transport);
}

enum error transport_send(struct transport *transport, struct bytes bytes, int64_t deadline)
{
	if (transport->tls == NULL)
		return send_plain(transport, bytes, deadline);
	size_t written = 0;
	if (bytes.size > 0 && SSL_write_ex(transport->tls, bytes.data, bytes.size, &written) != 1)
		return fail_tls(transport);
	return send_tls_records(transport, deadline);
}

enum error transport_receive(struct transport *transport, int64_t deadline, struct bytes *bytes)
{
	if (transport->tls == NULL)
		return receive_plain(transport, deadline, bytes);
	for (;;) {
		const int got =
			SSL_read(transport->tls, transport->received, sizeof transport->received);
		if (got > 0) {
			*bytes = bytes_of(transport->received, (size_t)got);
			return OK;
		}
		TRY(feed_tls(transport, got, deadline));
	}
}
