/* OpenSSL works on memory here, so that one place waits on the socket and none raises SIGPIPE. */
#include "mvcc/etcd/client/transport.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define QUEUE_WATCHED_MIN 4096 /* fewer unsent bytes than these leave at once on any link */
#define QUEUE_CHECK_MS 100
#define DISTANT_MS 50 /* the kernel of a member that hangs also accepts, but sooner than this */

struct transport {
	int socket;
	int interrupt_fd;
	SSL *tls;
	size_t queued; /* at most this many bytes wait in the socket for the member */
	uint8_t received[65536];
};

static enum error fail_to_connect(int number)
{
	char text[128];
	return fail(ERR_UNAVAILABLE, "%s", strerror_r(number, text, sizeof text));
}

static void check_queue(struct transport *transport, struct patience *patience)
{
	int queued = 0;
	if (ioctl(transport->socket, SIOCOUTQ, &queued) != 0)
		queued = 0;
	if ((size_t)queued < transport->queued)
		patience_renew(patience);
	transport->queued = (size_t)queued;
}

static enum error wait_for(struct transport *transport, short events, struct patience *patience)
{
	struct pollfd sources[] = {
		{.fd = transport->socket, .events = events},
		{.fd = transport->interrupt_fd, .events = POLLIN},
	};
	int ready;
	do {
		const bool is_sending = transport->queued >= QUEUE_WATCHED_MIN;
		const int64_t left = later_of(patience->deadline - clock_steady_ms(), 0);
		ready = poll(sources, COUNT_OF(sources),
			     (int)(is_sending ? earlier_of(left, QUEUE_CHECK_MS) : left));
		if (ready < 0 && errno != EINTR)
			return fail_to_connect(errno);
		if (is_sending)
			check_queue(transport, patience);
	} while (ready < 0 || (ready == 0 && clock_steady_ms() < patience->deadline));
	if (sources[1].revents != 0)
		return fail(ERR_UNAVAILABLE, "the mount is ending");
	return ready > 0 ? OK : ERR_WOULD_BLOCK;
}

static enum error in_time(enum error error)
{
	return error == ERR_WOULD_BLOCK ? fail_to_connect(ETIMEDOUT) : error;
}

static enum error connect_to(struct transport *transport, const struct addrinfo *address,
			     struct patience *patience)
{
	if (transport->socket >= 0)
		(void)close(transport->socket);
	transport->socket =
		socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	const int on = 1;
	if (transport->socket < 0 ||
	    (address->ai_family != AF_UNIX &&
	     setsockopt(transport->socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0) ||
	    (connect(transport->socket, address->ai_addr, address->ai_addrlen) != 0 &&
	     errno != EINPROGRESS))
		return fail_to_connect(errno);
	const int64_t started = clock_steady_ms();
	TRY(in_time(wait_for(transport, POLLOUT, patience)));
	if (clock_steady_ms() - started > DISTANT_MS)
		patience_renew(patience);
	int number = 0;
	socklen_t size = sizeof number;
	if (getsockopt(transport->socket, SOL_SOCKET, SO_ERROR, &number, &size) != 0)
		number = errno;
	return number == 0 ? OK : fail_to_connect(number);
}

static enum error connect_by_name(struct transport *transport, const struct endpoint *endpoint,
				  struct patience *patience)
{
	const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
	struct addrinfo *addresses = NULL;
	const int status = getaddrinfo(endpoint->host, endpoint->port, &hints, &addresses);
	if (status != 0)
		return fail(ERR_UNAVAILABLE, "%s", gai_strerror(status));
	enum error error = ERR_UNAVAILABLE;
	const int64_t deadline = patience->deadline;
	for (const struct addrinfo *at = addresses; at != NULL && error != OK; at = at->ai_next) {
		/* An address that drops packets leaves time for the next. */
		const int64_t halfway = (clock_steady_ms() + deadline) / 2;
		patience->deadline = at->ai_next != NULL ? halfway : deadline;
		error = connect_to(transport, at, patience);
	}
	patience->deadline = later_of(patience->deadline, deadline);
	freeaddrinfo(addresses);
	return error;
}

static enum error connect_by_path(struct transport *transport, const struct endpoint *endpoint,
				  struct patience *patience)
{
	struct sockaddr_un path = {.sun_family = AF_UNIX};
	_Static_assert(sizeof path.sun_path == sizeof endpoint->socket_path, "it is copied whole");
	memcpy(path.sun_path, endpoint->socket_path, sizeof path.sun_path);
	const struct addrinfo address = {.ai_family = AF_UNIX,
					 .ai_addr = (struct sockaddr *)&path,
					 .ai_addrlen = sizeof path};
	return connect_to(transport, &address, patience);
}

static enum error send_plain(struct transport *transport, struct bytes bytes,
			     struct patience *patience)
{
	if (transport->queued < QUEUE_WATCHED_MIN)
		transport->queued = 0;
	while (bytes.size > 0) {
		const ssize_t sent = send(transport->socket, bytes.data, bytes.size, MSG_NOSIGNAL);
		transport->queued += sent > 0 ? (size_t)sent : 0;
		if (sent >= 0)
			bytes = bytes_after(bytes, (size_t)sent);
		else if (errno == EAGAIN)
			TRY(in_time(wait_for(transport, POLLOUT, patience)));
		else if (errno != EINTR)
			return fail_to_connect(errno);
	}
	return OK;
}

static enum error receive_plain(struct transport *transport, struct patience *patience,
				struct bytes *bytes)
{
	for (;;) {
		TRY(wait_for(transport, POLLIN, patience));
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

static enum error send_tls_records(struct transport *transport, struct patience *patience)
{
	BIO *output = SSL_get_wbio(transport->tls);
	char *data = NULL;
	const long size = BIO_get_mem_data(output, &data);
	TRY(send_plain(transport, bytes_of(data, (size_t)size), patience));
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
static enum error feed_tls(struct transport *transport, int result, struct patience *patience)
{
	if (SSL_get_error(transport->tls, result) != SSL_ERROR_WANT_READ)
		return fail_tls(transport);
	TRY(send_tls_records(transport, patience));
	struct bytes bytes;
	TRY(receive_plain(transport, patience, &bytes));
	const int size = (int)bytes.size;
	return BIO_write(SSL_get_rbio(transport->tls), bytes.data, size) == size ? OK
										 : ERR_NO_MEMORY;
}

static enum error shake_hands(struct transport *transport, SSL_CTX *settings, const char *host,
			      struct patience *patience)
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
	for (int result = SSL_connect(tls); result != 1; result = SSL_connect(tls)) {
		TRY(in_time(feed_tls(transport, result, patience)));
		patience_renew(patience);
	}
	return OK;
}

enum error transport_open(const struct dialer *dialer, const struct endpoint *endpoint,
			  struct patience *patience, struct transport **opened)
{
	struct transport *transport = calloc(1, sizeof *transport);
	if (transport == NULL)
		return ERR_NO_MEMORY;
	transport->socket = -1;
	transport->interrupt_fd = dialer_interrupt_fd(dialer);
	enum error error = endpoint->socket_path[0] != '\0'
				   ? connect_by_path(transport, endpoint, patience)
				   : connect_by_name(transport, endpoint, patience);
	if (error == OK && endpoint->secure) {
		error = shake_hands(transport, dialer_tls(dialer), endpoint->host, patience);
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

enum error transport_send(struct transport *transport, struct bytes bytes,
			  struct patience *patience)
{
	if (transport->tls == NULL)
		return send_plain(transport, bytes, patience);
	size_t written = 0;
	if (bytes.size > 0 && SSL_write_ex(transport->tls, bytes.data, bytes.size, &written) != 1)
		return fail_tls(transport);
	return send_tls_records(transport, patience);
}

enum error transport_receive(struct transport *transport, struct patience *patience,
			     struct bytes *bytes)
{
	if (transport->tls == NULL)
		return receive_plain(transport, patience, bytes);
	for (;;) {
		const int got =
			SSL_read(transport->tls, transport->received, sizeof transport->received);
		if (got > 0) {
			*bytes = bytes_of(transport->received, (size_t)got);
			return OK;
		}
		TRY(feed_tls(transport, got, patience));
	}
}
