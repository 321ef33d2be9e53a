/* Drives nghttp2 from the caller's thread: it runs only while someone waits for an answer. */
#include "mvcc/etcd/client/grpc.h"

#include <arpa/inet.h>
#include <nghttp2/nghttp2.h>
#include <stdio.h>
#include <stdlib.h>

#include "mvcc/etcd/client/transport.h"
#include "store/base/varint.h"

/* A buffer that grew past this for one message is given back afterwards. */
#define BUFFER_SIZE_KEPT ((size_t)1 << 20)

/* How much a member may send on a stream that nobody is reading. */
#define STREAM_WINDOW (8 << 20)
#define CONNECTION_WINDOW (1 << 30)

/* How much may arrive, and for how long, before the member is told that there is room for more. */
#define UNANSWERED_SIZE_MAX (1 << 20)
#define UNANSWERED_MS_MAX 250

#define PIECE_SIZE_MIN ((size_t)256 << 10)

/* A member grants this much room only while it takes in a large request. */
#define UPLOAD_STEP_MIN 4096

struct grpc {
	const struct endpoint *endpoint;
	struct transport *transport;
	nghttp2_session *session;
	struct buffer output;
	int64_t flushed_at;
	bool has_progressed; /* the latest input was a sign of life */
	bool has_settings;
	bool has_request; /* a large one is on its way */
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

/* The size of the message that `data` starts with. False if its prefix is not all there. */
static bool peek_size(struct bytes data, size_t *size)
{
	uint32_t announced;
	if (data.size < GRPC_PREFIX_SIZE)
		return false;
	memcpy(&announced, data.data + 1, sizeof announced);
	*size = ntohl(announced);
	return true;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data,
		   size_t size, void *context)
{
	(void)flags;
	struct grpc *grpc = context;
	struct exchange *exchange = nghttp2_session_get_stream_user_data(session, id);
	if (exchange == NULL)
		return 0;
	buffer_append(&exchange->received, bytes_of(data, size));
	/* An answer that comes all at once is no transfer. */
	grpc->has_progressed |=
		exchange->streaming ||
		!peek_size(buffer_bytes(&exchange->received), &exchange->message_size) ||
		exchange->received.size < GRPC_PREFIX_SIZE + exchange->message_size;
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
	grpc->has_progressed |= grpc->has_request && frame->hd.type == NGHTTP2_WINDOW_UPDATE &&
				frame->window_update.window_size_increment >= UPLOAD_STEP_MIN;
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

/* Lets the member send as much again as it has sent on a stream, or with 0 on the connection. */
static enum error make_room(struct grpc *grpc, int32_t id, int32_t used)
{
	const int status = used > 0 ? nghttp2_submit_window_update(grpc->session, 0, id, used) : 0;
	return status == 0 ? OK : fail_protocol(status);
}

static enum error flush(struct grpc *grpc, struct patience *patience)
{
	recycle(&grpc->output);
	grpc->flushed_at = clock_steady_ms();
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
	return transport_send(grpc->transport, buffer_bytes(&grpc->output), patience);
}

static enum error take_input(struct grpc *grpc, struct patience *patience)
{
	struct bytes input;
	TRY(transport_receive(grpc->transport, patience, &input));
	grpc->has_progressed = false;
	const ssize_t used = nghttp2_session_mem_recv(grpc->session, input.data, input.size);
	if (used < 0)
		return fail_protocol((int)used);
	if (grpc->has_progressed)
		patience_renew(patience);
	return OK;
}

/*
 * etcd pings after every request. The answer rides with the next one, which saves a packet. But a
 * member that enforces keepalives must hear from us while we only listen, and its ping may be stuck
 * behind what it is sending.
 */
static enum error make_progress(struct grpc *grpc, const struct exchange *exchange,
				struct patience *patience)
{
	const int32_t in_all = nghttp2_session_get_effective_recv_data_length(grpc->session);
	const int32_t on_stream =
		nghttp2_session_get_stream_effective_recv_data_length(grpc->session, exchange->id);
	const bool answer_is_due = in_all > UNANSWERED_SIZE_MAX ||
				   on_stream > UNANSWERED_SIZE_MAX ||
				   clock_steady_ms() - grpc->flushed_at > UNANSWERED_MS_MAX;
	if (answer_is_due) {
		TRY(make_room(grpc, 0, in_all));
		TRY(make_room(grpc, exchange->id, on_stream));
	}
	if ((answer_is_due && nghttp2_session_want_write(grpc->session) != 0) ||
	    exchange->sent < exchange->request.size)
		TRY(flush(grpc, patience));
	return take_input(grpc, patience);
}

static enum error create_session(struct grpc *grpc)
{
	nghttp2_session_callbacks *callbacks = NULL;
	if (nghttp2_session_callbacks_new(&callbacks) != 0)
		return ERR_NO_MEMORY;
	nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
	nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
	nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
	nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_close);
	nghttp2_option *options = NULL;
	int status = nghttp2_option_new(&options);
	if (status == 0) {
		nghttp2_option_set_no_auto_window_update(options, 1);
		status = nghttp2_session_client_new2(&grpc->session, callbacks, grpc, options);
		nghttp2_option_del(options);
	}
	nghttp2_session_callbacks_del(callbacks);
	return status == 0 ? OK : ERR_NO_MEMORY;
}

static enum error start_session(struct grpc *grpc, struct patience *patience)
{
	const nghttp2_settings_entry settings[] = {
		{NGHTTP2_SETTINGS_ENABLE_PUSH, 0},
		{NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, STREAM_WINDOW},
	};
	TRY(create_session(grpc));
	if (nghttp2_submit_settings(grpc->session, 0, settings, COUNT_OF(settings)) != 0 ||
	    nghttp2_session_set_local_window_size(grpc->session, 0, 0, CONNECTION_WINDOW) != 0)
		return ERR_NO_MEMORY;
	TRY(flush(grpc, patience));
	while (!grpc->has_settings) {
		const enum error error = take_input(grpc, patience);
		if (error == ERR_WOULD_BLOCK)
			return fail(ERR_UNAVAILABLE, "it does not answer");
		if (error == ERR_UNAVAILABLE)
			return error_context(error, "it does not speak gRPC over %s",
					     grpc->endpoint->secure ? "https" : "http");
		TRY(error);
	}
	return OK;
}

enum error grpc_connect(struct dialer *dialer, const struct endpoint *endpoint,
			struct patience *patience, struct grpc **opened)
{
	struct grpc *grpc = calloc(1, sizeof *grpc);
	if (grpc == NULL)
		return ERR_NO_MEMORY;
	grpc->endpoint = endpoint;
	enum error error = transport_open(dialer, endpoint, patience, &grpc->transport);
	const int64_t started = clock_steady_ms();
	if (error == OK)
		error = start_session(grpc, patience);
	if (error != OK) {
		grpc_close(grpc);
		return error;
	}
	dialer_note_handshake(dialer, endpoint, clock_steady_ms() - started);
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
		error = take_input(grpc, &(struct patience){0});
	return (error == OK || error == ERR_WOULD_BLOCK) &&
	       nghttp2_session_check_request_allowed(grpc->session) != 0;
}

static nghttp2_nv header_of(const char *name, struct bytes value)
{
	return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value.data, strlen(name), value.size, 0};
}

enum error grpc_start(struct grpc *grpc, struct exchange *exchange, const char *method,
		      struct bytes token, struct patience *patience)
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
	exchange->consumed = exchange->message_size = exchange->message_left = 0;
	grpc->has_request = exchange->request.size >= UPLOAD_STEP_MIN;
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
	return flush(grpc, patience);
}

static enum error check_size(const struct exchange *exchange, size_t size)
{
	return size <= exchange->size_max
		       ? OK
		       : fail(ERR_TOO_LONG, "its answer has %zu bytes, and may have %zu", size,
			      exchange->size_max);
}

enum error grpc_finish(struct grpc *grpc, struct exchange *exchange, struct patience *patience)
{
	while (exchange->open) {
		TRY(make_progress(grpc, exchange, patience));
		TRY(check_size(exchange,
			       larger(exchange->message_size,
				      excess(exchange->received.size, GRPC_PREFIX_SIZE))));
	}
	return OK;
}

enum error grpc_leave(struct grpc *grpc, struct exchange *exchange, struct patience *patience)
{
	if (!exchange->open)
		return OK;
	/* With nothing left to send, read_request now ends the stream. */
	exchange->streaming = exchange->open = false;
	const nghttp2_data_provider body = {.read_callback = read_request};
	const int status =
		nghttp2_submit_data(grpc->session, NGHTTP2_FLAG_END_STREAM, exchange->id, &body);
	TRY(status == 0 ? flush(grpc, patience) : fail_protocol(status));
	(void)nghttp2_session_set_stream_user_data(grpc->session, exchange->id, NULL);
	return OK;
}

/* How many bytes at the start of `data` are whole fields. etcd's are all numbers or strings. */
static size_t size_of_whole_fields(struct bytes data)
{
	enum {
		WIRE_TYPE_MASK = 7,
		WIRE_NUMBER = 0,
		WIRE_STRING = 2
	};
	struct bytes rest = data;
	size_t size = 0;
	for (uint64_t tag, number; varint_take(&rest, &tag) && varint_take(&rest, &number);) {
		if ((tag & WIRE_TYPE_MASK) == WIRE_STRING && number <= rest.size)
			rest = bytes_after(rest, number);
		else if ((tag & WIRE_TYPE_MASK) != WIRE_NUMBER)
			break;
		size = data.size - rest.size;
	}
	return size;
}

static bool take_piece(struct exchange *exchange, struct bytes *piece)
{
	struct bytes rest = bytes_after(buffer_bytes(&exchange->received), exchange->consumed);
	const size_t prefix_size = exchange->message_left == 0 ? GRPC_PREFIX_SIZE : 0;
	if (prefix_size > 0 && !peek_size(rest, &exchange->message_size))
		return false;
	const size_t left = prefix_size > 0 ? exchange->message_size : exchange->message_left;
	rest = bytes_after(rest, prefix_size);
	size_t size = left;
	if (rest.size < left) {
		size = rest.size >= PIECE_SIZE_MIN ? size_of_whole_fields(rest) : 0;
		if (size == 0)
			return false;
	}
	*piece = bytes_of(rest.data, size);
	exchange->consumed += prefix_size + size;
	exchange->message_left = left - size;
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

enum error grpc_receive(struct grpc *grpc, struct exchange *exchange, struct patience *patience,
			struct bytes *piece)
{
	while (!take_piece(exchange, piece)) {
		if (!exchange->open)
			return ERR_NOT_FOUND;
		drop_consumed(exchange);
		TRY(check_size(exchange, exchange->received.size));
		TRY(make_progress(grpc, exchange, patience));
	}
	return OK;
}
