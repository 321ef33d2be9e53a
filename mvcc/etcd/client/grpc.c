/* Drives nghttp2 from the caller's thread: it runs only while someone waits for an answer. */
#include "mvcc/etcd/client/grpc.h"

#include <arpa/inet.h>
#include <nghttp2/nghttp2.h>
#include <stdio.h>
#include <stdlib.h>

#include "mvcc/etcd/client/transport.h"

/* A buffer that grew past this for one message is given back afterwards. */
#define BUFFER_SIZE_KEPT ((size_t)1 << 20)

/* How much may arrive before the member is told that there is room for more. */
#define UNANSWERED_SIZE_MAX ((size_t)1 << 20)

struct grpc {
	const struct endpoint *endpoint;
	struct transport *transport;
	nghttp2_session *session;
	struct buffer output;
	size_t unanswered;
	bool has_settings;
};

static void recycle(struct buffer *buffer)
{
	if (buffer->capacity > BUFFER_SIZE_KEPT)
		buffer_free(buffer);
	buffer_clear(buffer);
}

void exchange_prepare(struct exchange *exchange, uint32_t size)
{
	const uint32_t announced = htonl(size);
	recycle(&exchange->request);
	buffer_append_byte(&exchange->request, 0);
	buffer_append(&exchange->request, bytes_of(&announced, sizeof announced));
}

void exchange_free(struct exchange *exchange)
{
	buffer_free(&exchange->request);
	buffer_free(&exchange->received);
}

/* The reason ends up on terminals and in status lines, so only printable ASCII gets through. */
static void set_reason(struct exchange *exchange, struct bytes text)
{
	size_t size = 0;
	for (; size < text.size && size < sizeof exchange->reason - 1; size++) {
		const uint8_t byte = text.data[size];
		exchange->reason[size] = (char)(byte >= ' ' && byte <= '~' ? byte : '?');
	}
	exchange->reason[size] = '\0';
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
		     size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags,
		     void *context)
{
	(void)flags;
	(void)context;
	struct exchange *exchange =
		nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
	if (exchange == NULL)
		return 0;
	if (bytes_equal(bytes_of(name, name_size), BYTES("grpc-status"))) {
		char *end = NULL;
		const long status = strtol((const char *)value, &end, 10);
		exchange->status = value_size > 0 && value_size <= 2 && *end == '\0' ? (int)status
										     : GRPC_UNKNOWN;
	} else if (bytes_equal(bytes_of(name, name_size), BYTES("grpc-message"))) {
		set_reason(exchange, bytes_of(value, value_size));
	}
	return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data,
		   size_t size, void *context)
{
	(void)flags;
	(void)context;
	struct exchange *exchange = nghttp2_session_get_stream_user_data(session, id);
	if (exchange == NULL)
		return 0;
	buffer_append(&exchange->received, bytes_of(data, size));
	return exchange->received.failed ? NGHTTP2_ERR_CALLBACK_FAILURE : 0;
}

static int on_stream_close(nghttp2_session *session, int32_t id, uint32_t code, void *context)
{
	(void)code;
	(void)context;
	struct exchange *exchange = nghttp2_session_get_stream_user_data(session, id);
	if (exchange != NULL)
		exchange->open = false;
	return 0;
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
	struct grpc *grpc = context;
	grpc->has_settings |= frame->hd.type == NGHTTP2_SETTINGS;
	if ((frame->hd.type != NGHTTP2_HEADERS && frame->hd.type != NGHTTP2_DATA) ||
	    (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) == 0)
		return 0;
	/* The member's last frame ends the exchange, even if we have not sent all of ours. */
	const int32_t id = frame->hd.stream_id;
	on_stream_close(session, id, 0, context);
	(void)nghttp2_session_set_stream_user_data(session, id, NULL);
	if (nghttp2_session_get_stream_local_close(session, id) == 0 &&
	    nghttp2_submit_rst_stream(session, NGHTTP2_FLAG_NONE, id, NGHTTP2_CANCEL) != 0)
		return NGHTTP2_ERR_CALLBACK_FAILURE;
	return 0;
}

static ssize_t read_request(nghttp2_session *session, int32_t id, uint8_t *out, size_t room,
			    uint32_t *flags, nghttp2_data_source *source, void *context)
{
	(void)source;
	(void)context;
	struct exchange *exchange = nghttp2_session_get_stream_user_data(session, id);
	if (exchange == NULL)
		return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
	const size_t left = exchange->request.size - exchange->sent;
	const size_t size = left < room ? left : room;
	memcpy(out, exchange->request.data + exchange->sent, size);
	exchange->sent += size;
	if (size == left)
		*flags |= NGHTTP2_DATA_FLAG_EOF |
			  (exchange->streaming ? NGHTTP2_DATA_FLAG_NO_END_STREAM : 0U);
	return (ssize_t)size;
}

static enum error fail_protocol(int code)
{
	if (code == NGHTTP2_ERR_NOMEM || code == NGHTTP2_ERR_CALLBACK_FAILURE)
		return ERR_NO_MEMORY;
	return fail(ERR_UNAVAILABLE, "HTTP/2 failed (%s)", nghttp2_strerror(code));
}

static enum error flush(struct grpc *grpc, int64_t deadline)
{
	recycle(&grpc->output);
	grpc->unanswered = 0;
	for (;;) {
		const uint8_t *data = NULL;
		const ssize_t size = nghttp2_session_mem_send(grpc->session, &data);
		if (size < 0)
			return fail_protocol((int)size);
		if (size == 0)
			break;
		buffer_append(&grpc->output, bytes_of(data, (size_t)size));
	}
	TRY(buffer_status(&grpc->output));
	return transport_send(grpc->transport, buffer_bytes(&grpc->output), deadline);
}

static enum error take_input(struct grpc *grpc, int64_t deadline)
{
	struct bytes input;
	TRY(transport_receive(grpc->transport, deadline, &input));
	const ssize_t used = nghttp2_session_mem_recv(grpc->session, input.data, input.size);
	if (used < 0)
		return fail_protocol((int)used);
	grpc->unanswered += input.size;
	return OK;
}

/* etcd pings after every request. The answer rides with the next one, which saves a packet. */
static enum error make_progress(struct grpc *grpc, const struct exchange *exchange,
				int64_t deadline)
{
	if (exchange->sent < exchange->request.size || grpc->unanswered > UNANSWERED_SIZE_MAX)
		TRY(flush(grpc, deadline));
	return take_input(grpc, deadline);
}

static enum error start_session(struct grpc *grpc, int64_t deadline)
{
	nghttp2_session_callbacks *callbacks = NULL;
	if (nghttp2_session_callbacks_new(&callbacks) != 0)
		return ERR_NO_MEMORY;
	nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
	nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
	nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
	nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_close);
	const int status = nghttp2_session_client_new(&grpc->session, callbacks, grpc);
	nghttp2_session_callbacks_del(callbacks);

	/* TCP holds the member back when nobody reads, so HTTP/2's windows need not. */
	const int32_t window = 1 << 30;
	const nghttp2_settings_entry settings[] = {
		{NGHTTP2_SETTINGS_ENABLE_PUSH, 0},
		{NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, (uint32_t)window},
	};
	if (status != 0 ||
	    nghttp2_submit_settings(grpc->session, 0, settings, COUNT_OF(settings)) != 0 ||
	    nghttp2_session_set_local_window_size(grpc->session, 0, 0, window) != 0)
		return ERR_NO_MEMORY;
	TRY(flush(grpc, deadline));
	while (!grpc->has_settings) {
		const enum error error = take_input(grpc, deadline);
		if (error == ERR_WOULD_BLOCK)
			return fail(ERR_UNAVAILABLE, "it does not answer");
		if (error == ERR_UNAVAILABLE)
			return error_context(error, "it does not speak gRPC over %s",
					     grpc->endpoint->secure ? "https" : "http");
		TRY(error);
	}
	return OK;
}

enum error grpc_connect(const struct dialer *dialer, const struct endpoint *endpoint,
			int64_t deadline, struct grpc **opened)
{
	struct grpc *grpc = calloc(1, sizeof *grpc);
	if (grpc == NULL)
		return ERR_NO_MEMORY;
	grpc->endpoint = endpoint;
	enum error error = transport_open(dialer, endpoint, deadline, &grpc->transport);
	if (error == OK)
		error = start_session(grpc, deadline);
	if (error != OK) {
		grpc_close(grpc);
		return error;
	}
	*opened = grpc;
	return OK;
}

void grpc_close(struct grpc *grpc)
{
	if (grpc == NULL)
		return;
	nghttp2_session_del(grpc->session);
	transport_close(grpc->transport);
	buffer_free(&grpc->output);
	free(grpc);
}

bool grpc_is_usable(struct grpc *grpc)
{
	/* Enough to reach the end of an idle connection, but not to chase a busy stream. */
	enum error error = OK;
	for (int reads = 0; reads < 8 && error == OK; reads++)
		error = take_input(grpc, 0);
	return (error == OK || error == ERR_WOULD_BLOCK) &&
	       nghttp2_session_check_request_allowed(grpc->session) != 0;
}

static nghttp2_nv header_of(const char *name, struct bytes value)
{
	return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value.data, strlen(name), value.size, 0};
}

enum error grpc_start(struct grpc *grpc, struct exchange *exchange, const char *method,
		      struct bytes token, int64_t deadline)
{
	const nghttp2_nv headers[] = {
		header_of(":method", BYTES("POST")),
		header_of(":scheme", grpc->endpoint->secure ? BYTES("https") : BYTES("http")),
		header_of(":authority", bytes_of_string(endpoint_authority(grpc->endpoint))),
		header_of(":path", bytes_of_string(method)),
		header_of("content-type", BYTES("application/grpc")),
		header_of("te", BYTES("trailers")),
		/* A member with no leader then refuses at once, and ends our streams. */
		header_of("hasleader", BYTES("true")),
		header_of("token", token),
	};
	TRY(buffer_status(&exchange->request));
	recycle(&exchange->received);
	exchange->consumed = 0;
	exchange->sent = 0;
	exchange->status = GRPC_UNAVAILABLE;
	set_reason(exchange, BYTES("it gave no gRPC status"));
	const nghttp2_data_provider body = {.read_callback = read_request};
	exchange->id =
		nghttp2_submit_request(grpc->session, NULL, headers,
				       COUNT_OF(headers) - (token.size == 0), &body, exchange);
	if (exchange->id < 0)
		return fail_protocol(exchange->id);
	exchange->open = true;
	return flush(grpc, deadline);
}

enum error grpc_finish(struct grpc *grpc, struct exchange *exchange, int64_t deadline)
{
	while (exchange->open)
		TRY(make_progress(grpc, exchange, deadline));
	return OK;
}

static bool take_message(struct exchange *exchange, struct bytes *message)
{
	const struct bytes rest =
		bytes_after(buffer_bytes(&exchange->received), exchange->consumed);
	uint32_t size;
	if (rest.size < GRPC_PREFIX_SIZE)
		return false;
	memcpy(&size, rest.data + 1, sizeof size);
	size = ntohl(size);
	if (rest.size - GRPC_PREFIX_SIZE < size)
		return false;
	*message = bytes_of(rest.data + GRPC_PREFIX_SIZE, size);
	exchange->consumed += GRPC_PREFIX_SIZE + (size_t)size;
	return true;
}

static void drop_consumed(struct exchange *exchange)
{
	struct buffer *received = &exchange->received;
	if (exchange->consumed == 0)
		return;
	received->size -= exchange->consumed;
	memmove(received->data, received->data + exchange->consumed, received->size);
	exchange->consumed = 0;
	if (received->size == 0)
		recycle(received);
}

enum error grpc_receive(struct grpc *grpc, struct exchange *exchange, int64_t deadline,
			struct bytes *message)
{
	while (!take_message(exchange, message)) {
		if (!exchange->open)
			return ERR_NOT_FOUND;
		drop_consumed(exchange);
		TRY(make_progress(grpc, exchange, deadline));
	}
	return OK;
}
