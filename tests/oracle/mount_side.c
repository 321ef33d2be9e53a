/* The oracle's calls to a mount: typed text through the parser of revfs kv, then its verbs. */
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/kv/request.h"
#include "fs/cli/kv/txn_script.h"
#include "tests/oracle/oracle.h"

struct mount_side {
	struct side side;
	struct kv_session session;
	struct kv_session watches[WATCHES];
	enum error refusals[WATCHES]; /* etcd has them in the stream, so they wait for the drain */
	struct buffer key;
	struct buffer value;
};

static struct mount_side *mount_of(struct side *side)
{
	return CONTAINER_OF(side, struct mount_side, side);
}

/* Reads the next piece, with all of its value. False for an END. */
static bool next_whole(struct mount_side *mount, struct kv_session *session, Kv__Piece *piece)
{
	must(kv_next(session));
	*piece = *session->piece;
	must(buffer_set(&mount->key, bytes_of_binary(piece->key)));
	must(buffer_set(&mount->value, bytes_of_binary(piece->value)));
	while (session->piece->continued) {
		must(kv_next(session));
		buffer_append(&mount->value, bytes_of_binary(session->piece->value));
	}
	must(buffer_status(&mount->value));
	piece->key = binary_of_bytes(buffer_bytes(&mount->key));
	piece->value = binary_of_bytes(buffer_bytes(&mount->value));
	return piece->kind != KV__PIECE__KIND__END;
}

static enum error type_in(struct kv_session *session, const Etcd__TxnRequest *txn)
{
	struct buffer text = {0};
	struct kv_script script = {0};
	spell_txn(txn, &text);
	must(buffer_status(&text));
	enum error error = kv_script_add(&script, buffer_bytes(&text));
	if (error == OK)
		error = kv_script_finish(&script);
	if (error == OK)
		error = kv_txn(session, &script.txn);
	kv_script_free(&script);
	buffer_free(&text);
	return error;
}

static enum error send_txn(struct side *side, const Etcd__TxnRequest *txn, bool lone)
{
	struct mount_side *mount = mount_of(side);
	struct kv_session *session = &mount->session;
	TRY(type_in(session, txn));
	if (!lone)
		transcribe(session->piece, NULL, 0, &side->transcript);
	Etcd__Request **request = session->piece->succeeded ? txn->success : txn->failure;
	for (Kv__Piece answer; next_whole(mount, session, &answer); request++) {
		transcribe(&answer, NULL, 0, &side->transcript);
		for (Kv__Piece pair; next_whole(mount, session, &pair);)
			transcribe(&pair, (*request)->range, answer.count, &side->transcript);
	}
	return OK;
}

static enum error send_lease(struct side *side, enum lease_call call, int64_t id)
{
	static const char *const verbs[] = {NULL, "lease-renew", "lease-revoke", "lease-describe",
					    "lease-list"};
	struct mount_side *mount = mount_of(side);
	struct kv_session *session = &mount->session;
	TRY(call == LEASE_GRANT ? kv_grant(session, id, LEASE_SECONDS)
				: kv_ask_lease(session, verbs[call], id, true));
	transcribe(session->piece, NULL, 0, &side->transcript);
	struct buffer ids = {0};
	for (Kv__Piece piece; call >= LEASE_DESCRIBE && next_whole(mount, session, &piece);)
		if (call == LEASE_LIST)
			buffer_append(&ids, bytes_of(&piece.lease, sizeof piece.lease));
		else
			transcribe(&piece, NULL, 0, &side->transcript);
	transcribe_leases(&ids, &side->transcript);
	return OK;
}

static enum error call_at(struct mount_side *mount, const char *verb, int64_t revision)
{
	char digits[24];
	(void)snprintf(digits, sizeof digits, "%" PRId64, revision);
	const struct bytes argument = bytes_of_string(digits);
	const struct request request = {.verb = verb, .arguments = &argument, .argument_count = 1};
	buffer_clear(&mount->value);
	return client_call(&mount->session.client, &request, &mount->value);
}

static enum error send_compact(struct side *side, int64_t revision)
{
	return call_at(mount_of(side), "compact", revision);
}

static enum error send_hash(struct side *side, int64_t revision)
{
	struct mount_side *mount = mount_of(side);
	TRY(call_at(mount, "hash", revision));
	const struct bytes reply = buffer_bytes(&mount->value);
	buffer_append(&side->transcript, bytes_of(reply.data, bytes_find(reply, '\n')));
	buffer_append_byte(&side->transcript, '\n');
	return OK;
}

static FILE *open_file(struct side *side, const char *key, const char *mode)
{
	char path[PATH_MAX];
	(void)snprintf(path, sizeof path, "%s%s", mount_of(side)->session.client.mountpoint, key);
	return fopen(path, mode);
}

static enum error save(struct side *side, const char *key, struct bytes value)
{
	FILE *file = open_file(side, key, "we");
	if (file == NULL)
		return fail_errno("cannot open %s", key);
	const bool written = fwrite(value.data, 1, value.size, file) == value.size;
	return fclose(file) == 0 && written ? OK : fail_errno("cannot write %s", key);
}

static enum error load(struct side *side, const char *key)
{
	FILE *file = open_file(side, key, "re");
	if (file == NULL)
		return fail_errno("cannot open %s", key);
	struct buffer *value = &mount_of(side)->value;
	buffer_clear(value);
	uint8_t block[BUFSIZ];
	for (size_t size; (size = fread(block, 1, sizeof block, file)) > 0;)
		buffer_append(value, bytes_of(block, size));
	const enum error error = ferror(file) ? fail_errno("cannot read %s", key) : OK;
	(void)fclose(file);
	transcribe(&(Kv__Piece){.kind = KV__PIECE__KIND__PAIR,
				.value = binary_of_bytes(buffer_bytes(value))},
		   NULL, 0, &side->transcript);
	return error;
}

static enum error start_watch(struct side *side, size_t slot,
			      const Etcd__WatchRequest__Create *create)
{
	struct mount_side *mount = mount_of(side);
	buffer_clear(&mount->value);
	wire_append(&create->base, &mount->value);
	mount->refusals[slot] = kv_start(&mount->watches[slot], "kv-watch", &mount->value);
	return OK;
}

static enum error drain(struct side *side, size_t slot, int64_t until, int64_t compacted)
{
	struct mount_side *mount = mount_of(side);
	struct kv_session *session = &mount->watches[slot];
	TRY(mount->refusals[slot]);
	for (int64_t reached = 0; reached < until;) {
		TRY(kv_next(session));
		reached = session->piece->revision;
		for (Kv__Piece piece; next_whole(mount, session, &piece);)
			transcribe_event(&piece, reached, compacted, &side->transcript);
	}
	return OK;
}

static void close_side(struct side *side)
{
	struct mount_side *mount = mount_of(side);
	for (size_t i = 0; i < WATCHES; i++)
		kv_session_close(&mount->watches[i]);
	kv_session_close(&mount->session);
	buffer_free(&mount->key);
	buffer_free(&mount->value);
	buffer_free(&side->transcript);
	free(mount);
}

struct side *mount_side_open(const char *mountpoint)
{
	static const struct side_ops ops = {send_txn, send_lease,  send_compact, send_hash, save,
					    load,     start_watch, drain,	 close_side};
	struct mount_side *mount = allocate(sizeof *mount);
	mount->side.ops = &ops;
	must(kv_session_open(&mount->session, mountpoint));
	for (size_t i = 0; i < WATCHES; i++)
		must(kv_session_open(&mount->watches[i], mountpoint));
	return &mount->side;
}
