/* Calling the kv verbs of a mount, and reading their replies piece by piece. */
#pragma once

#include "fs/cli/common/client.h"
#include "fs/commands/kv/wire.h"

struct kv_session {
	struct client client;
	const Kv__Piece *piece; /* the last one read; it lasts until the next read */
	/* Optional: called with each piece as it is read. */
	void (*observe)(void *context, const Kv__Piece *piece);
	void *context;
	Kv__Piece *unpacked;
	struct buffer received;
	size_t consumed;
};

/* `path` is as for client_open. Close it after a failure too. */
enum error kv_session_open(struct kv_session *session, const char *path);
void kv_session_close(struct kv_session *session);

/*
 * Runs a verb, and discards any unread reply to the previous one. Fails with ERR_NO_MEMORY if
 * building `payload` ran out of memory.
 */
enum error kv_start(struct kv_session *session, const char *verb, const struct buffer *payload);

/*
 * Waits for the next piece. The pieces themselves mark the end of a reply, so running out of them
 * is an error.
 */
enum error kv_next(struct kv_session *session);

/* Each of these starts a verb and reads its first piece. */
enum error kv_txn(struct kv_session *session, const struct buffer *txn);
enum error kv_grant(struct kv_session *session, int64_t id, int64_t seconds);
enum error kv_ask_lease(struct kv_session *session, const char *verb, int64_t id, bool keys);

/* Replaces `key` with that of a path from the root; for the root, with the mount's prefix. */
enum error kv_key_of_path(struct kv_session *session, struct bytes path, struct buffer *key);
