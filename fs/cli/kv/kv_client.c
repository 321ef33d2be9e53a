/* The client's end of the kv verbs. */
#include "fs/cli/kv/kv_client.h"

enum error kv_session_open(struct kv_session *session, const char *path)
{
	*session = (struct kv_session){0};
	return client_open(&session->client, path);
}

void kv_session_close(struct kv_session *session)
{
	client_close(&session->client);
	rpc_free(session->unpacked);
	buffer_free(&session->received);
}

enum error kv_start(struct kv_session *session, const char *verb, const struct buffer *payload)
{
	TRY(buffer_status(payload));
	buffer_clear(&session->received);
	session->consumed = 0;
	return client_start(&session->client,
			    &(struct request){.verb = verb, .payload = buffer_bytes(payload)});
}

/* Takes the next `size` bytes of the reply, which last until the next call. */
static enum error receive(struct kv_session *session, size_t size, struct bytes *bytes)
{
	struct buffer *received = &session->received;
	while (received->size - session->consumed < size) {
		if (session->consumed > 0) {
			received->size -= session->consumed;
			memmove(received->data, received->data + session->consumed, received->size);
			session->consumed = 0;
		}
		bool ended = false;
		TRY(client_read(&session->client, received, &ended));
		TRY(buffer_status(received));
		if (ended)
			return fail(ERR_IO, "%s was unmounted", session->client.mountpoint);
	}
	*bytes = bytes_of(received->data + session->consumed, size);
	session->consumed += size;
	return OK;
}

enum error kv_next(struct kv_session *session)
{
	struct bytes bytes;
	void *piece = NULL;
	TRY(receive(session, PIECE_SIZE_BYTES, &bytes));
	TRY(receive(session, be64_load(bytes.data), &bytes));
	TRY(wire_read(&kv__piece__descriptor, bytes, &piece));
	rpc_free(session->unpacked);
	session->piece = session->unpacked = piece;
	if (session->observe != NULL)
		session->observe(session->context, piece);
	return OK;
}

enum error kv_txn(struct kv_session *session, const struct buffer *txn)
{
	TRY(kv_start(session, "kv-txn", txn));
	return kv_next(session);
}

static enum error ask(struct kv_session *session, const char *verb, const ProtobufCMessage *request)
{
	struct buffer payload = {0};
	wire_append(request, &payload);
	const enum error error = kv_start(session, verb, &payload);
	buffer_free(&payload);
	return error != OK ? error : kv_next(session);
}

enum error kv_grant(struct kv_session *session, int64_t id, int64_t seconds)
{
	Etcd__GrantRequest request = ETCD__GRANT_REQUEST__INIT;
	request.id = id;
	request.ttl = seconds;
	return ask(session, "lease-grant", &request.base);
}

enum error kv_ask_lease(struct kv_session *session, const char *verb, int64_t id, bool keys)
{
	Etcd__LeaseRequest request = ETCD__LEASE_REQUEST__INIT;
	request.id = id;
	request.keys = keys;
	return ask(session, verb, &request.base);
}

enum error kv_key_of_path(struct kv_session *session, struct bytes path, struct buffer *key)
{
	const struct request request = {.verb = "kv-key", .arguments = &path, .argument_count = 1};
	buffer_clear(key);
	TRY(client_call(&session->client, &request, key));
	return buffer_status(key);
}
