/* Decides, for each way in which a call can fail, whether to send it again and to whom. */
#include "mvcc/etcd/client/rpc.h"

#include <stdio.h>
#include <stdlib.h>

#include "mvcc/etcd/client/refusal.h"

#define TIMEOUT_MS 4000
#define PAUSE_STEP_MS 25 /* after each round of the members, one step longer */
#define PAUSE_MAX_MS 250

#define CALL_ROUND_TRIPS 12 /* to connect, log in, check the member and ask it, twice over */
#define ATTEMPT_ROUND_TRIPS 4
#define REPLY_SIZE_MAX ((size_t)256 << 20)

/* The time for all the attempts at one call. */
struct budget {
	int64_t deadline;	 /* on a link with no delay */
	int64_t transfer_ms;	 /* the client's, as it began */
	unsigned connect_factor; /* it rises while members are too slow to connect to */
};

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
	const struct budget *hook_budget; /* not NULL while the connect hook runs */
	struct patience patience;
};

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
	(*client)->stream.size_max = REPLY_SIZE_MAX;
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

enum error reply_list_add(struct buffer *list, void *reply)
{
	buffer_append(list, bytes_of((const void *)&reply, sizeof reply));
	if (list->failed)
		rpc_free(reply);
	return buffer_status(list);
}

void reply_list_trim(struct buffer *list, size_t kept)
{
	void **replies = (void **)(void *)list->data;
	const size_t freed = list->size / sizeof *replies - kept;
	for (size_t i = 0; i < freed; i++)
		rpc_free(replies[i]);
	for (size_t i = 0; i < kept; i++)
		replies[i] = replies[freed + i];
	list->size = kept * sizeof *replies;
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
			       bool is_start, void **reply)
{
	ProtobufCMessage *unpacked =
		protobuf_c_message_unpack(type, NULL, message.size, message.data);
	/* Every reply has the header as its first field, and callers rely on its being there. */
	if (unpacked == NULL ||
	    (is_start &&
	     *(Etcd__Header **)(void *)((char *)unpacked + type->fields[0].offset) == NULL)) {
		rpc_free(unpacked);
		return fail(ERR_INTERRUPTED, "its answer is no %s", type->short_name);
	}
	*reply = unpacked;
	return OK;
}

static struct patience *wait_until(struct rpc_client *client, int64_t deadline)
{
	patience_begin(&client->patience, deadline, dialer_silence_ms(client->dialer));
	return &client->patience;
}

/* A proxy ends a stream as soon as its request's side is closed, so that waits for the answer. */
static enum error await_answer(struct rpc_client *client, struct bytes *message)
{
	struct exchange *exchange = &client->call;
	if (!exchange->streaming) {
		TRY(grpc_finish(client->grpc, exchange, &client->patience));
		if (exchange->status != GRPC_OK)
			return ERR_NOT_FOUND;
	}
	TRY(grpc_receive(client->grpc, exchange, &client->patience, message));
	if (exchange->message_left > 0)
		return fail(ERR_UNAVAILABLE, "its answer was cut short");
	return grpc_leave(client->grpc, exchange, &client->patience);
}

/* Sends the prepared request on the present connection, and lends its answer. */
static enum error run_exchange(struct rpc_client *client, const struct rpc_call *call,
			       int64_t deadline, struct bytes *message)
{
	const int64_t started = clock_steady_ms();
	client->call.streaming = call->is_stream;
	client->call.size_max = call->reply_size_max != 0 ? call->reply_size_max : REPLY_SIZE_MAX;
	enum error error = grpc_start(client->grpc, &client->call, call->method,
				      buffer_bytes(&client->token), wait_until(client, deadline));
	if (error == OK)
		error = await_answer(client, message);
	if (error == OK)
		dialer_note_call(client->dialer, client->endpoint, clock_steady_ms() - started);
	if (error == OK || error == ERR_NOT_FOUND)
		return error == OK ? OK : refusal_of(&client->call);
	disconnect(client);
	if (error == ERR_TOO_LONG)
		return error;
	return error == ERR_WOULD_BLOCK ? fail(ERR_INTERRUPTED, "it does not answer")
					: restate(error, ERR_INTERRUPTED);
}

static enum error send_call(struct rpc_client *client, const struct rpc_call *call,
			    int64_t deadline, void **reply)
{
	struct bytes message = {0};
	TRY(encode_request(&client->call, call->request));
	TRY(run_exchange(client, call, deadline, &message));
	return decode_reply(call->reply_type, message, true, reply);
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

static int64_t deadline_of(const struct rpc_client *client, const struct budget *budget)
{
	return budget->deadline + CALL_ROUND_TRIPS * dialer_round_trip_ms(client->dialer) +
	       (client->patience.transfer_ms - budget->transfer_ms);
}

/* For one step of connecting. A lone member gets all the time, as there is none to fail over to. */
static int64_t step_deadline_of(const struct rpc_client *client, const struct budget *budget)
{
	const int64_t step_ms = budget->connect_factor * dialer_silence_ms(client->dialer);
	return dialer_endpoint_count(client->dialer) > 1
		       ? earlier_of(deadline_of(client, budget), clock_steady_ms() + step_ms)
		       : deadline_of(client, budget);
}

static enum error connect_preferred(struct rpc_client *client, const struct budget *budget)
{
	const struct endpoint *preferred = dialer_preferred(client->dialer);
	if (client->grpc != NULL && client->endpoint == preferred && grpc_is_usable(client->grpc))
		return OK;
	disconnect(client);
	client->endpoint = preferred;
	TRY(grpc_connect(client->dialer, preferred,
			 wait_until(client, step_deadline_of(client, budget)), &client->grpc));
	if (client->hook == NULL)
		return OK;
	client->hook_budget = budget;
	const enum error error = client->hook(client->hook_context, client);
	client->hook_budget = NULL;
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
	struct budget budget = {clock_steady_ms() + timeout_of(call), client->patience.transfer_ms,
				1};
	int64_t attempt_timeout_ms = attempt_timeout_of(call);
	for (size_t tried = 1;; tried++) {
		const int64_t connect_by = step_deadline_of(client, &budget);
		enum error error = connect_preferred(client, &budget);
		if (error != OK && tried % members == 0 && clock_steady_ms() >= connect_by)
			budget.connect_factor++;
		if (error == OK) {
			const int64_t answer_by =
				clock_steady_ms() + attempt_timeout_ms +
				ATTEMPT_ROUND_TRIPS * dialer_round_trip_ms(client->dialer);
			if (reply != NULL)
				error = call_member(
					client, call,
					earlier_of(deadline_of(client, &budget), answer_by), reply);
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
		    clock_steady_ms() + pause >= deadline_of(client, &budget) ||
		    !dialer_pause(client->dialer, pause))
			return naming_member(client, error);
	}
}

enum error rpc_call(struct rpc_client *client, const struct rpc_call *call, void **reply)
{
	*reply = NULL;
	client->call.message_size = 0;
	if (client->hook_budget != NULL)
		return call_member(client, call, step_deadline_of(client, client->hook_budget),
				   reply);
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

enum error rpc_read_txn(struct rpc_client *client, const Etcd__TxnRequest *request,
			int64_t timeout_ms, Etcd__TxnResponse **reply)
{
	const struct rpc_call call = {
		.method = METHOD_TXN,
		.request = &request->base,
		.reply_type = &etcd__txn_response__descriptor,
		.repeatable = true,
		.timeout_ms = timeout_ms,
	};
	return rpc_call(client, &call, (void **)reply);
}

enum error rpc_read_ranges(struct rpc_client *client, Etcd__Request *const *ranges, size_t count,
			   int64_t timeout_ms, Etcd__TxnResponse **reply)
{
	Etcd__TxnRequest request = ETCD__TXN_REQUEST__INIT;
	request.success = (Etcd__Request **)ranges;
	request.n_success = count;
	TRY(rpc_read_txn(client, &request, timeout_ms, reply));
	bool complete = *reply != NULL && (*reply)->n_responses == count;
	for (size_t i = 0; complete && i < count; i++)
		complete = (*reply)->responses[i]->range != NULL;
	if (complete)
		return OK;
	rpc_free(*reply);
	*reply = NULL;
	return fail(ERR_IO, "etcd did not answer each read of a transaction");
}

enum error rpc_announce(struct rpc_client *client, const char *method, uint32_t size)
{
	if (client->grpc == NULL)
		return fail(ERR_UNAVAILABLE, "the connection to etcd was lost");
	struct bytes message;
	exchange_prepare(&client->call, size);
	const enum error error =
		run_exchange(client, &(struct rpc_call){.method = method},
			     clock_steady_ms() + dialer_silence_ms(client->dialer), &message);
	return client->grpc == NULL ? naming_member(client, restate(error, ERR_UNAVAILABLE))
				    : error;
}

size_t rpc_reply_size(const struct rpc_client *client)
{
	return client->call.message_size;
}

int64_t rpc_transfer_ms(const struct rpc_client *client)
{
	return client->patience.transfer_ms;
}

int64_t rpc_alive_at(const struct rpc_client *client)
{
	return atomic_load(&client->patience.alive_at);
}

bool rpc_pause(const struct rpc_client *client, int64_t ms)
{
	return dialer_pause(client->dialer, ms);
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
				   buffer_bytes(&client->token), wait_until(client, deadline));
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
	const bool is_start = client->stream.message_left == 0;
	enum error error =
		grpc_receive(client->grpc, &client->stream,
			     wait_until(client, clock_steady_ms() + timeout_ms), &message);
	if (error == OK)
		error = decode_reply(client->stream_type, message, is_start, reply);
	else if (error == ERR_NOT_FOUND)
		error = refusal_of(&client->stream);
	if (error == OK || error == ERR_WOULD_BLOCK)
		return error;
	give_up_member(client);
	return naming_member(client,
			     error == ERR_INTERRUPTED ? restate(error, ERR_UNAVAILABLE) : error);
}

size_t rpc_stream_unfinished(const struct rpc_client *client)
{
	return client->stream.message_left > 0 ? client->stream.message_size : 0;
}

bool rpc_stream_is_open(const struct rpc_client *client)
{
	return client->stream_type != NULL;
}

bool rpc_is_left_behind(const struct rpc_client *client)
{
	return client->endpoint != dialer_preferred(client->dialer);
}

void rpc_stream_close(struct rpc_client *client)
{
	disconnect(client);
}
