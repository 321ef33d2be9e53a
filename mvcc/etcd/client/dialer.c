/* Turns the mount's options into endpoints, a TLS context and credentials, or into a refusal. */
#include "mvcc/etcd/client/dialer.h"

#include <ctype.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "store/base/numbers.h"

#define ENDPOINTS_MAX 32
#define ROUND_TRIP_MAX_MS 3000
#define SILENCE_MS 1000
#define SILENCE_ROUND_TRIPS 4
#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

struct dialer {
	struct endpoint endpoints[ENDPOINTS_MAX];
	size_t endpoint_count;
	_Atomic int64_t round_trip_ms[ENDPOINTS_MAX];
	atomic_size_t preferred;
	SSL_CTX *tls;
	int interrupt_fd;
	char *user;
	struct password password;
	pthread_mutex_t lock; /* guards `token` */
	char *token;
};

/* Reads what follows the host. 0 if that is no port. */
static uint16_t parse_port(const char *text)
{
	unsigned long port = 2379;
	if (*text == ':' && isdigit((unsigned char)text[1])) {
		char *end = NULL;
		port = strtoul(text + 1, &end, 10);
		text = end;
	}
	return port <= UINT16_MAX && (*text == '\0' || strcmp(text, "/") == 0) ? (uint16_t)port : 0;
}

static bool parse_endpoint(const char *text, bool secure_by_default, struct endpoint *endpoint)
{
	endpoint->secure = secure_by_default;
	if (strncasecmp(text, "https://", 8) == 0 || strncasecmp(text, "http://", 7) == 0) {
		endpoint->secure = text[4] != ':';
		text = strchr(text, '/') + 2;
	}
	const bool bracketed = *text == '[';
	const char *host = text + bracketed;
	const size_t size = strspn(host, bracketed ? "0123456789abcdefABCDEF:." : HOST_CHARACTERS);
	if (size == 0 || size >= sizeof endpoint->host || (bracketed && host[size] != ']'))
		return false;
	const uint16_t port = parse_port(host + size + bracketed);
	if (port == 0)
		return false;
	memcpy(endpoint->host, host, size);
	(void)snprintf(endpoint->port, sizeof endpoint->port, "%u", port);
	(void)snprintf(endpoint->url, sizeof endpoint->url, "%s://%.*s:%u",
		       endpoint->secure ? "https" : "http", (int)size + 2 * bracketed, text, port);
	return true;
}

static bool is_socket_url(const char *text)
{
	return (strncasecmp(text, "unix:", 5) == 0 && !isdigit((unsigned char)text[5])) ||
	       (strncasecmp(text, "unixs:", 6) == 0 && !isdigit((unsigned char)text[6]));
}

/*
 * As in etcd: unix:PATH or unix://PATH, and a certificate is for the socket's name less any
 * port.
 */
static enum error parse_socket_url(const char *text, struct endpoint *endpoint)
{
	endpoint->secure = text[4] != ':';
	const char *path = strchr(text, ':') + 1;
	path += strncmp(path, "//", 2) == 0 ? 2 : 0;
	const char *name = strrchr(path, '/') != NULL ? strrchr(path, '/') + 1 : path;
	if (*name == '\0')
		return fail(ERR_INVALID, "'%s' is no etcd URL; write unix[s]://PATH", text);
	/* The daemon leaves its working directory. */
	char directory[PATH_MAX] = "";
	if (*path != '/' && getcwd(directory, sizeof directory) == NULL)
		return fail_errno("cannot find the socket %s", path);
	const int size = snprintf(endpoint->socket_path, sizeof endpoint->socket_path, "%s%s%s",
				  directory, *path != '/' ? "/" : "", path);
	if (size < 0 || (size_t)size >= sizeof endpoint->socket_path)
		return fail(ERR_INVALID, "the full path of the socket %s has over %zu bytes", path,
			    sizeof endpoint->socket_path - 1);
	memcpy(endpoint->host, name, strcspn(name, ":"));
	(void)snprintf(endpoint->url, sizeof endpoint->url, "%s://%s",
		       endpoint->secure ? "unixs" : "unix", endpoint->socket_path);
	return OK;
}

static enum error add_endpoint(struct dialer *dialer, const char *text, bool has_tls_files)
{
	if (dialer->endpoint_count == ENDPOINTS_MAX)
		return fail(ERR_INVALID, "--etcd takes at most %d URLs", ENDPOINTS_MAX);
	struct endpoint *endpoint = &dialer->endpoints[dialer->endpoint_count++];
	if (is_socket_url(text))
		TRY(parse_socket_url(text, endpoint));
	/* The URL is left out of this error message because it may hold a password. */
	else if (strchr(text, '@') != NULL)
		return fail(ERR_INVALID,
			    "an etcd URL cannot name a user; use --user and " PASSWORD_VARIABLE);
	else if (!parse_endpoint(text, has_tls_files, endpoint))
		return fail(ERR_INVALID,
			    "'%s' is no etcd URL; write http[s]://HOST[:PORT] or unix[s]://PATH",
			    text);
	/* Both schemes have four letters. */
	if (has_tls_files && !endpoint->secure)
		return fail(ERR_INVALID, "%s would not use the certificates; write %.4ss%s",
			    endpoint->url, endpoint->url, endpoint->url + 4);
	return OK;
}

static enum error parse_endpoints(struct dialer *dialer, const struct cluster_config *config)
{
	char *list = strdup(config->endpoints);
	if (list == NULL)
		return ERR_NO_MEMORY;
	enum error error = OK;
	char *rest = NULL;
	for (const char *text = strtok_r(list, ", \t\r\n", &rest); text != NULL && error == OK;
	     text = strtok_r(NULL, ", \t\r\n", &rest))
		error = add_endpoint(dialer, text, config->cacert != NULL || config->cert != NULL);
	free(list);
	if (error == OK && dialer->endpoint_count == 0)
		return fail(ERR_INVALID, "--etcd needs a URL, such as http://127.0.0.1:2379");
	return error;
}

/* What an editor did to a PEM file that OpenSSL cannot read; or NULL. */
static const char *pem_problem(const char *path)
{
	const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	uint8_t start[256];
	const ssize_t size = pread(fd, start, sizeof start, 0);
	(void)close(fd);
	if (size <= 0)
		return size == 0 ? "it is empty" : NULL;
	const struct bytes text = bytes_of(start, (size_t)size);
	if (bytes_has_prefix(text, BYTES("\xff\xfe")) ||
	    bytes_has_prefix(text, BYTES("\xfe\xff")) ||
	    memmem(start, text.size, "-\0-\0-", 5) != NULL)
		return "it looks like UTF-16; save it as UTF-8";
	if (bytes_find(text, '\n') == text.size && memmem(start, text.size, "--\r", 3) != NULL)
		return "its lines end with CR alone; save it with LF";
	return NULL;
}

static enum error fail_to_load(const char *what, const char *path)
{
	const char *reason = ERR_reason_error_string(ERR_peek_error());
	ERR_clear_error();
	if (access(path, R_OK) != 0)
		return fail_errno("cannot read the %s %s", what, path);
	const char *problem = pem_problem(path);
	if (problem != NULL)
		reason = problem;
	return fail(ERR_INVALID, "%s is no usable %s in unencrypted PEM form (%s)", path, what,
		    reason != NULL ? reason : "no reason given");
}

static enum error load_tls(struct dialer *dialer, const struct cluster_config *config)
{
	if ((config->cert == NULL) != (config->key == NULL))
		return fail(ERR_INVALID, "--cert and --key go together; give both");
	bool wanted = false;
	for (size_t i = 0; i < dialer->endpoint_count; i++)
		wanted |= dialer->endpoints[i].secure;
	if (!wanted)
		return OK;

	SSL_CTX *tls = dialer->tls = SSL_CTX_new(TLS_client_method());
	if (tls == NULL || SSL_CTX_set_min_proto_version(tls, TLS1_2_VERSION) != 1 ||
	    SSL_CTX_set_alpn_protos(tls, (const uint8_t *)"\2h2", 3) != 0)
		return fail(ERR_NO_MEMORY, "cannot set up TLS");
	SSL_CTX_set_verify(tls, SSL_VERIFY_PEER, NULL);
	/* Without a pass phrase at hand, OpenSSL would ask for one on the terminal. */
	SSL_CTX_set_default_passwd_cb_userdata(tls, "");
	if (config->cacert == NULL && SSL_CTX_set_default_verify_paths(tls) != 1)
		return fail(ERR_IO, "cannot read the system's authorities; give --cacert");
	if (config->cacert != NULL && SSL_CTX_load_verify_locations(tls, config->cacert, NULL) != 1)
		return fail_to_load("CA certificate", config->cacert);
	if (config->cert == NULL)
		return OK;
	if (SSL_CTX_use_certificate_chain_file(tls, config->cert) != 1)
		return fail_to_load("certificate", config->cert);
	if (SSL_CTX_use_PrivateKey_file(tls, config->key, SSL_FILETYPE_PEM) != 1 ||
	    SSL_CTX_check_private_key(tls) != 1)
		return fail_to_load("key for the certificate", config->key);
	return OK;
}

static enum error load_credentials(struct dialer *dialer, const struct cluster_config *config)
{
	if (config->user == NULL)
		return OK;
	if (*config->user == '\0' || strchr(config->user, ':') != NULL)
		return fail(ERR_INVALID, "--user takes a name alone, since ps shows it; put the "
					 "password in " PASSWORD_VARIABLE);
	dialer->user = strdup(config->user);
	if (dialer->user == NULL)
		return ERR_NO_MEMORY;
	return password_load(config->password, &dialer->password);
}

static enum error configure(struct dialer *dialer, const struct cluster_config *config)
{
	dialer->interrupt_fd = eventfd(0, EFD_CLOEXEC);
	if (dialer->interrupt_fd < 0)
		return fail_errno("cannot make an eventfd");
	TRY(parse_endpoints(dialer, config));
	TRY(load_tls(dialer, config));
	return load_credentials(dialer, config);
}

enum error dialer_open(const struct cluster_config *config, struct dialer **opened)
{
	struct dialer *dialer = calloc(1, sizeof *dialer);
	if (dialer == NULL)
		return ERR_NO_MEMORY;
	dialer->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	const enum error error = configure(dialer, config);
	if (error != OK) {
		dialer_close(dialer);
		return error;
	}
	*opened = dialer;
	return OK;
}

void dialer_close(struct dialer *dialer)
{
	if (dialer == NULL)
		return;
	if (dialer->interrupt_fd >= 0)
		(void)close(dialer->interrupt_fd);
	SSL_CTX_free(dialer->tls);
	explicit_bzero(&dialer->password, sizeof dialer->password);
	free(dialer->user);
	free(dialer->token);
	free(dialer);
}

void dialer_interrupt(struct dialer *dialer)
{
	/* It fails only when the counter is full, and so readable already. */
	(void)eventfd_write(dialer->interrupt_fd, 1);
}

bool dialer_pause(const struct dialer *dialer, int64_t ms)
{
	struct pollfd interrupt = {.fd = dialer->interrupt_fd, .events = POLLIN};
	return poll(&interrupt, 1, ms > 0 ? (int)ms : 0) <= 0;
}

int dialer_interrupt_fd(const struct dialer *dialer)
{
	return dialer->interrupt_fd;
}

size_t dialer_endpoint_count(const struct dialer *dialer)
{
	return dialer->endpoint_count;
}

const struct endpoint *dialer_preferred(const struct dialer *dialer)
{
	return &dialer->endpoints[atomic_load(&dialer->preferred)];
}

void dialer_move_on(struct dialer *dialer, const struct endpoint *failed)
{
	size_t index = (size_t)(failed - dialer->endpoints);
	const size_t next = (index + 1) % dialer->endpoint_count;
	atomic_compare_exchange_strong(&dialer->preferred, &index, next);
}

int64_t dialer_round_trip_ms(const struct dialer *dialer)
{
	return atomic_load(&dialer->round_trip_ms[atomic_load(&dialer->preferred)]);
}

void dialer_note_handshake(struct dialer *dialer, const struct endpoint *endpoint, int64_t ms)
{
	atomic_store(&dialer->round_trip_ms[endpoint - dialer->endpoints],
		     earlier_of(ms, ROUND_TRIP_MAX_MS));
}

void dialer_note_call(struct dialer *dialer, const struct endpoint *endpoint, int64_t ms)
{
	if (ms < atomic_load(&dialer->round_trip_ms[endpoint - dialer->endpoints]))
		dialer_note_handshake(dialer, endpoint, ms);
}

int64_t dialer_silence_ms(const struct dialer *dialer)
{
	return SILENCE_MS + SILENCE_ROUND_TRIPS * dialer_round_trip_ms(dialer);
}

struct ssl_ctx_st *dialer_tls(const struct dialer *dialer)
{
	return dialer->tls;
}

const char *dialer_user(const struct dialer *dialer)
{
	return dialer->user;
}

const struct password *dialer_password(const struct dialer *dialer)
{
	return &dialer->password;
}

enum error dialer_token(struct dialer *dialer, struct buffer *token)
{
	buffer_clear(token);
	if (dialer->user == NULL)
		return OK;
	pthread_mutex_lock(&dialer->lock);
	const enum error error = dialer->token == NULL
					 ? ERR_NOT_FOUND
					 : buffer_set(token, bytes_of_string(dialer->token));
	pthread_mutex_unlock(&dialer->lock);
	return error;
}

enum error dialer_set_token(struct dialer *dialer, const char *token)
{
	char *copy = token != NULL ? strdup(token) : NULL;
	if (token != NULL && copy == NULL)
		return ERR_NO_MEMORY;
	pthread_mutex_lock(&dialer->lock);
	free(dialer->token);
	dialer->token = copy;
	pthread_mutex_unlock(&dialer->lock);
	return OK;
}
