/* Decides, for each way in which a call can fail, whether to send it again and to whom. */
#include "mvcc/etcd/client/rpc.h"

#include <stdio.h>
#include <stdlib.h>

#include "mvcc/etcd/client/grpc.h"
#include "store/base/clock.h"
#include "store/base/numbers.h"

#define TIMEOUT_MS 4000
#define CONNECT_MS 1000
#define PAUSE_STEP_MS 25 /* after each round of the members, one step longer */
#define PAUSE_MAX_MS 250

#define GRPC_OVERHEAD (UINT64_C(512) * 1024) /* what etcd lets gRPC take above its own limit */

struct rpc_client {
	struct dialer *dialer;
	const struct endpoint *endpoint;
	struct grpc *grpc; /* NULL while there is no connection */
	struct exchange call;
	struct exchange stream;
	const ProtobufCMessageDescriptor *stream_type; /* NULL while there is no stream */
	struct buffer token;
	rpc_connect_hook *hook;
	void *hook_context;
	int64_t hook_deadline; /* not 0 while the connect hook runs */
};

/*
 * gRPC's codes are too coarse, so etcd's own clients go by these words too. ERR_UNAVAILABLE is for
 * what was turned away unseen, and ERR_CONFLICT for a token that has to be renewed.
 */
static const struct {
	const char *words;
	enum error error;
} refusals[] = {
	{"no leader", ERR_UNAVAILABLE},
	{"too many requests", ERR_UNAVAILABLE},
	{"proposal dropped", ERR_UNAVAILABLE},
	{"not supported for learner", ERR_UNAVAILABLE},
	{"invalid auth token", ERR_CONFLICT},
	{"revision of auth store is old", ERR_CONFLICT},
	{"revision in header is old", ERR_CONFLICT},
	{"user name is empty", ERR_CONFLICT},
	{"authentication is not enabled", ERR_UNSUPPORTED},
	{"authentication failed", ERR_DENIED},
	{"permission denied", ERR_DENIED},
	{"user name not found", ERR_DENIED},
	{"too many operations", ERR_CROSS_DEVICE},
	{"request is too large", ERR_FILE_TOO_BIG},
	{"received message larger than max", ERR_FILE_TOO_BIG},
	{"database space exceeded", ERR_NO_SPACE},
	{"has been compacted", ERR_COMPACTED},
	{"is a future revision", ERR_FUTURE},
	{"lease not found", ERR_NOT_FOUND},
	{"key not found", ERR_NOT_FOUND},
	{"lease already exists", ERR_EXISTS},
	{"too large lease TTL", ERR_RANGE},
	{"duplicate key", ERR_INVALID},
	{"key is not provided", ERR_INVALID},
	{"corrupt cluster", ERR_IO},
};

static enum error error_of(const struct exchange *exchange)
{
	for (size_t i = 0; i < COUNT_OF(refusals); i++)
		if (strstr(exchange->reason, refusals[i].words) != NULL)
			return fail(refusals[i].error, "%s", exchange->reason);
	switch (exchange->status) {
	case GRPC_OK:
		return fail(ERR_INTERRUPTED, "it ended the call without an answer");
	case GRPC_CANCELLED:
	case GRPC_UNKNOWN:
	case GRPC_DEADLINE_EXCEEDED:
	case GRPC_INTERNAL:
	case GRPC_UNAVAILABLE:
		return fail(ERR_INTERRUPTED, "%s", exchange->reason);
	case GRPC_UNIMPLEMENTED:
		return fail(ERR_UNSUPPORTED, "%s", exchange->reason);
	default:
		return fail(ERR_IO, "%s", exchange->reason);
	}
}

/* The same error message under another code. */
static enum error restate(enum error from, enum error to)
{
	char message[512];
	(void)snprintf(message, sizeof message, "%s", error_message(from));
	return fail(to, "%s", message);
}

static void disconnect(struct rpc_client *client)
{
	grpc_close(client->grpc);
	client->grpc = NULL;
	client->stream_type = NULL;
}

enum error rpc_open(struct dialer *dialer, struct rpc_client **client)
{
	*client = calloc(1, sizeof **client);
	if (*client == NULL)
		return ERR_NO_MEMORY;
	(*client)->dialer = dialer;
	(*client)->stream.streaming = true;
	return OK;
}

void rpc_close(struct rpc_client *client)
{
	if (client == NULL)
		return;
	disconnect(client);
	exchange_free(&client->call);
	exchange_free(&client->stream);
	buffer_free(&client->token);
	free(client);
}

void rpc_set_connect_hook(struct rpc_client *client, rpc_connect_hook *hook, void *context)
{
	client->hook = hook;
	client->hook_context = context;
}

void rpc_free(void *reply)
{
	if (reply != NULL)
		protobuf_c_message_free_unpacked(reply, NULL);
}

static enum error encode_request(struct exchange *exchange, const ProtobufCMessage *request)
{
	const size_t size = protobuf_c_message_get_packed_size(request);
	if (size > INT32_MAX)
		return fail(ERR_FILE_TOO_BIG, "the request is too large for gRPC");
	exchange_prepare(exchange, (uint32_t)size);
	uint8_t *out = size > 0 ? buffer_extend(&exchange->request, size) : NULL;
	if (out != NULL)
		protobuf_c_message_pack(request, out);
	return buffer_status(&exchange->request);
}

static enum error decode_reply(const ProtobufCMessageDescriptor *type, struct bytes message,
			       void **reply)
{
	ProtobufCMessage *unpacked =
		protobuf_c_message_unpack(type, NULL, message.size, message.data);
	/* Every reply has the header as its first field, and callers rely on its being there. */
	if (unpacked == NULL ||
	    *(Etcd__Header **)(void *)((char *)unpacked + type->fields[0].offset) == NULL) {
		rpc_free(unpacked);
		return fail(ERR_INTERRUPTED, "its answer is no %s", type->short_name);
	}
	*reply = unpacked;
	return OK;
}

/* Sends the prepared call on the present connection and waits for its end. */
static enum error run_exchange(struct rpc_client *client, const char *method, int64_t deadline)
{
	enum error error = grpc_start(client->grpc, &client->call, method,
				      buffer_bytes(&client->token), deadline);
	if (error == OK)
		error = grpc_finish(client->grpc, &client->call, deadline);
	if (error == OK)
		return OK;
	disconnect(client);
	return error == ERR_WOULD_BLOCK ? fail(ERR_INTERRUPTED, "it does not answer")
					: restate(error, ERR_INTERRUPTED);
}

static enum error send_call(struct rpc_client *client, const struct rpc_call *call,
			    int64_t deadline, void **reply)
{
	TRY(encode_request(&client->call, call->request));
	TRY(run_exchange(client, call->method, deadline));
	struct bytes message;
	if (client->call.status != GRPC_OK ||
	    grpc_receive(client->grpc, &client->call, deadline, &message) != OK)
		return error_of(&client->call);
	return decode_reply(call->reply_type, message, reply);
}

static enum error obtain_token(struct rpc_client *client, int64_t deadline)
{
	enum error error = dialer_token(client->dialer, &client->token);
	if (error != ERR_NOT_FOUND)
		return error;
	Etcd__AuthenticateRequest request = ETCD__AUTHENTICATE_REQUEST__INIT;
	request.name = (char *)dialer_user(client->dialer);
	request.password = (char *)dialer_password(client->dialer)->text;
	const struct rpc_call call = {
		.method = "/etcdserverpb.Auth/Authenticate",
		.request = &request.base,
		.reply_type = &etcd__authenticate_response__descriptor,
	};
	Etcd__AuthenticateResponse *reply = NULL;
	error = send_call(client, &call, deadline, (void **)&reply);
	if (error == ERR_INTERRUPTED)
		return restate(error, ERR_UNAVAILABLE);
	if (error == ERR_DENIED)
		return password_explain(dialer_password(client->dialer), error);
	if (error != OK && error != ERR_UNSUPPORTED)
		return error;
	const char *token = reply != NULL ? reply->token : "";
	error = dialer_set_token(client->dialer, token);
	if (error == OK)
		error = buffer_set(&client->token, bytes_of_string(token));
	rpc_free(reply);
	return error;
}

/* One call on the present connection, sent again if the member wants a new token first. */
static enum error call_member(struct rpc_client *client, const struct rpc_call *call,
			      int64_t deadline, void **reply)
{
	if (client->grpc == NULL)
		return fail(ERR_UNAVAILABLE, "it closed the connection");
	for (int renewals = 0;; renewals++) {
		enum error error = obtain_token(client, deadline);
		if (error == OK)
			error = send_call(client, call, deadline, reply);
		if (error == ERR_INTERRUPTED && call->repeatable)
			return restate(error, ERR_UNAVAILABLE);
		if (error != ERR_CONFLICT)
			return error;
		if (dialer_user(client->dialer) == NULL)
			return fail(ERR_DENIED, "it serves only its users; give --user");
		if (renewals == 3)
			return restate(error, ERR_DENIED);
		TRY(dialer_set_token(client->dialer, NULL));
	}
}

static enum error connect_preferred(struct rpc_client *client, int64_t deadline)
{
	const struct endpoint *preferred = dialer_preferred(client->dialer);
	if (client->grpc != NULL && client->endpoint == preferred && grpc_is_usable(client->grpc))
		return OK;
	disconnect(client);
	client->endpoint = preferred;
	TRY(grpc_connect(client->dialer, preferred, deadline, &client->grpc));
	if (client->hook == NULL)
		return OK;
	client->hook_deadline = deadline;
	const enum error error = client->hook(client->hook_context, client);
	client->hook_deadline = 0;
	return error;
}

static void give_up_member(struct rpc_client *client)
{
	disconnect(client);
	dialer_move_on(client->dialer, client->endpoint);
}

static enum error naming_member(const struct rpc_client *client, enum error error)
{
	return error_context(error, "etcd at %s", client->endpoint->url);
}

static int64_t timeout_of(const struct rpc_call *call)
{
	return call->timeout_ms != 0 ? call->timeout_ms : TIMEOUT_MS;
}

static int64_t attempt_timeout_of(const struct rpc_call *call)
{
	if (call->attempt_timeout_ms != 0)
		return call->attempt_timeout_ms;
	return call->repeatable ? timeout_of(call) / 4 : timeout_of(call);
}

/* Goes round the members until one takes the call. With no `reply` it stops once connected. */
static enum error call_any(struct rpc_client *client, const struct rpc_call *call, void **reply)
{
	const size_t members = dialer_endpoint_count(client->dialer);
	const int64_t deadline = clock_steady_ms() + timeout_of(call);
	/* With one member there is no other to fail over to, so it gets all the time. */
	const int64_t connect_ms = members > 1 ? CONNECT_MS : timeout_of(call);
	int64_t attempt_timeout_ms = attempt_timeout_of(call);
	for (size_t tried = 1;; tried++) {
		enum error error = connect_preferred(
			client, earlier_of(deadline, clock_steady_ms() + connect_ms));
		if (error == OK) {
			const int64_t answer_by = clock_steady_ms() + attempt_timeout_ms;
			if (reply != NULL)
				error = call_member(client, call, earlier_of(deadline, answer_by),
						    reply);
			if (error == ERR_INTERRUPTED)
				give_up_member(client);
			if (error != ERR_UNAVAILABLE)
				return naming_member(client, error);
			/* The member may only be slow. */
			if (clock_steady_ms() >= answer_by)
				attempt_timeout_ms += attempt_timeout_ms / 2;
		}
		give_up_member(client);
		const int64_t rounds = tried % members == 0 ? (int64_t)(tried / members) : 0;
		const int64_t pause = earlier_of(rounds * PAUSE_STEP_MS, PAUSE_MAX_MS);
		if ((error != ERR_UNAVAILABLE && tried >= members) ||
		    clock_steady_ms() + pause >= deadline || !dialer_pause(client->dialer, pause))
			return naming_member(client, error);
	}
}

enum error rpc_call(struct rpc_client *client, const struct rpc_call *call, void **reply)
{
	*reply = NULL;
	if (client->hook_deadline != 0)
		return call_member(client, call, client->hook_deadline, reply);
	return call_any(client, call, reply);
}

enum error rpc_range(struct rpc_client *client, const Etcd__RangeRequest *request,
		     int64_t timeout_ms, Etcd__RangeResponse **reply)
{
	const struct rpc_call call = {
		.method = METHOD_RANGE,
		.request = &request->base,
		.reply_type = &etcd__range_response__descriptor,
		.repeatable = true,
		.timeout_ms = timeout_ms,
	};
	return rpc_call(client, &call, (void **)reply);
}

/*
 * No call reports the limit. But gRPC turns a message away by the size in its prefix, before it
 * reads on, and names its limit in doing so. So this announces a huge read and sends none.
 */
uint64_t rpc_request_size_max(struct rpc_client *client)
{
	if (client->grpc == NULL)
		return REQUEST_SIZE_DEFAULT;
	exchange_prepare(&client->call, INT32_MAX);
	if (run_exchange(client, METHOD_RANGE, clock_steady_ms() + CONNECT_MS) != OK)
		return REQUEST_SIZE_DEFAULT;
	const char *figure = strstr(client->call.reason, " vs. ");
	const uint64_t limit = figure != NULL ? strtoull(figure + 5, NULL, 10) : 0;
	return limit > GRPC_OVERHEAD ? limit - GRPC_OVERHEAD : REQUEST_SIZE_DEFAULT;
}

enum error rpc_stream_open(struct rpc_client *client, const struct rpc_call *call)
{
	if (client->stream_type != NULL)
		disconnect(client);
	TRY(call_any(client, call, NULL));
	const int64_t deadline = clock_steady_ms() + timeout_of(call);
	enum error error = obtain_token(client, deadline);
	if (error == OK)
		error = encode_request(&client->stream, call->request);
	if (error == OK)
		error = grpc_start(client->grpc, &client->stream, call->method,
				   buffer_bytes(&client->token), deadline);
	if (error != OK) {
		give_up_member(client);
		return naming_member(client, error);
	}
	client->stream_type = call->reply_type;
	return OK;
}

enum error rpc_stream_next(struct rpc_client *client, int64_t timeout_ms, void **reply)
{
	*reply = NULL;
	if (client->stream_type == NULL)
		return fail(ERR_UNAVAILABLE, "the connection to etcd was lost");
	struct bytes message;
	enum error error = grpc_receive(client->grpc, &client->stream,
					clock_steady_ms() + timeout_ms, &message);
	if (error == OK)
		error = decode_reply(client->stream_type, message, reply);
	else if (error == ERR_NOT_FOUND)
		error = error_of(&client->stream);
	if (error == OK || error == ERR_WOULD_BLOCK)
		return error;
	give_up_member(client);
	return naming_member(client,
			     error == ERR_INTERRUPTED ? restate(error, ERR_UNAVAILABLE) : error);
}

void rpc_stream_close(struct rpc_client *client)
{
	disconnect(client);
}
