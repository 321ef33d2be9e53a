/* The verbs behind revfs kv, lock and ephemeral. kv/reply.proto describes their replies. */
#include "fs/commands/kv/apply.h"
#include "fs/commands/kv/leases.h"
#include "fs/commands/table.h"
#include "fs/runtime/authors.h"
#include "fs/runtime/inotify_queue.h"
#include "fs/runtime/syncer.h"
#include "fs/text/escape.h"
#include "fs/text/paths.h"
#include "fs/text/revision.h"
#include "fs/txn/commit.h"

/* Payload: a TxnRequest. A lone get, put or del is one too. */
static enum error run_txn(struct call *call)
{
	struct fs *fs = call->fs;
	void *request = NULL;
	TRY(wire_read(&etcd__txn_request__descriptor, call->payload, &request));
	struct kv_txn txn = {.request = request};
	enum error error = kv_txn_apply(fs, &call->caller, &txn);
	/* Also after a read: whoever has seen a revision here finds it in the tree. */
	if (error == OK)
		error = fs_await_notifications(fs);
	if (error == OK)
		error = fs_make_durable(fs, txn.outcome.revision);
	if (error == OK)
		error = kv_responses_open(fs->mvcc, &txn, &call->stream);
	if (error != OK) {
		kv_txn_free(&txn);
		return error;
	}
	piece_append((Kv__Piece){.kind = KV__PIECE__KIND__TXN,
				 .revision = txn.outcome.revision,
				 .succeeded = txn.outcome.succeeded},
		     &call->reply);
	return OK;
}

static enum error choose_start(struct fs *fs, Etcd__WatchRequest__Create *request)
{
	TRY(kv_check_readable(fs, key_range_of(request->key, request->range_end)));
	if (request->start_revision <= 0) {
		TRY(txn_catch_up(fs));
		request->start_revision = mvcc_revision(fs->mvcc) + 1;
	}
	if (request->start_revision < mvcc_compact_revision(fs->mvcc))
		return revision_check(fs->mvcc, request->start_revision);
	return OK;
}

/* Payload: a WatchRequest.Create. */
static enum error run_watch(struct call *call)
{
	void *request = NULL;
	TRY(wire_read(&etcd__watch_request__create__descriptor, call->payload, &request));
	enum error error = choose_start(call->fs, request);
	if (error == OK)
		error = kv_events_open(call->fs->mvcc, request, &call->stream);
	if (error != OK)
		rpc_free(request);
	return error;
}

/* Argument: a path from the root. Replies with its key, or with the mount's prefix for the root. */
static enum error run_key(struct call *call)
{
	const struct bytes path = call->arguments[0];
	if (path.size == 0) {
		buffer_append(&call->reply, call->fs->config.prefix);
		return OK;
	}
	struct path_keys keys = {0};
	enum error error = path_keys_parse(call->fs->mvcc, call->fs->config.prefix, path, &keys);
	if (error == ERR_NOT_FOUND || (error == OK && keys.file.size == 0))
		error = fail(ERR_INVALID, "%s cannot be a file of the tree", SHOWN(path));
	buffer_append(&call->reply, buffer_bytes(&keys.file));
	path_keys_free(&keys);
	return error;
}

/* Appends the piece that opens a reply about leases, with the revision that etcd's would have. */
static enum error open_reply(struct call *call, Kv__Piece piece)
{
	piece.revision = mvcc_revision(call->fs->mvcc);
	TRY(fs_make_durable(call->fs, piece.revision));
	piece_append(piece, &call->reply);
	return OK;
}

static Kv__Piece piece_of_lease(struct lease_info info)
{
	return (Kv__Piece){.kind = KV__PIECE__KIND__LEASE,
			   .lease = info.id,
			   .ttl = info.remaining_seconds,
			   .granted_ttl = info.granted_seconds};
}

struct list {
	struct buffer pieces;
	int64_t count;
};

/* Replies with a list that was gathered with the result `error`, and frees it. */
static enum error reply_with_list(struct call *call, enum error error, Kv__Piece opening,
				  struct list *list)
{
	opening.count = list->count;
	piece_append((Kv__Piece){.kind = KV__PIECE__KIND__END}, &list->pieces);
	if (error == OK)
		error = buffer_status(&list->pieces);
	if (error == OK)
		error = open_reply(call, opening);
	if (error == OK)
		buffer_append(&call->reply, buffer_bytes(&list->pieces));
	buffer_free(&list->pieces);
	return error;
}

static void list_add(struct list *list, Kv__Piece piece)
{
	piece_append(piece, &list->pieces);
	list->count++;
}

/* Payload: a GrantRequest. */
static enum error run_grant(struct call *call)
{
	void *message = NULL;
	TRY(wire_read(&etcd__grant_request__descriptor, call->payload, &message));
	const Etcd__GrantRequest request = *(Etcd__GrantRequest *)message;
	rpc_free(message);
	struct lease_info info = {0};
	TRY(leases_grant(call->fs, request.id, request.ttl, &info));
	return open_reply(call, piece_of_lease(info));
}

/* The payload of the next three is a LeaseRequest. */
static enum error read_lease_request(const struct call *call, Etcd__LeaseRequest *request)
{
	void *message = NULL;
	TRY(wire_read(&etcd__lease_request__descriptor, call->payload, &message));
	*request = *(Etcd__LeaseRequest *)message;
	rpc_free(message);
	return OK;
}

static enum error run_renew(struct call *call)
{
	Etcd__LeaseRequest request;
	struct lease_info info = {0};
	TRY(read_lease_request(call, &request));
	TRY(leases_renew(call->fs, request.id, &info));
	return open_reply(call, piece_of_lease(info));
}

static enum error run_revoke(struct call *call)
{
	Etcd__LeaseRequest request;
	TRY(read_lease_request(call, &request));
	authors_identify(call->fs, &call->caller, false);
	TRY(leases_revoke(call->fs, &call->caller, request.id));
	return open_reply(call, piece_of_lease((struct lease_info){.id = request.id}));
}

static void add_key(void *list, struct bytes key)
{
	list_add(list, (Kv__Piece){.kind = KV__PIECE__KIND__PAIR, .key = binary_of_bytes(key)});
}

static enum error run_describe(struct call *call)
{
	Etcd__LeaseRequest request;
	TRY(read_lease_request(call, &request));
	struct lease_info info = {0};
	struct list keys = {0};
	enum error error =
		leases_describe(call->fs, request.id, &info, request.keys ? add_key : NULL, &keys);
	if (error == ERR_NOT_FOUND) {
		info = (struct lease_info){.id = request.id, .remaining_seconds = -1};
		error = OK;
	}
	return reply_with_list(call, error, piece_of_lease(info), &keys);
}

static void add_lease(void *list, int64_t id)
{
	list_add(list, (Kv__Piece){.kind = KV__PIECE__KIND__LEASE, .lease = id});
}

static enum error run_list(struct call *call)
{
	struct list leases = {0};
	const enum error error = leases_each(call->fs, add_lease, &leases);
	return reply_with_list(call, error, (Kv__Piece){.kind = KV__PIECE__KIND__LEASES}, &leases);
}

/* None sets `writes`: whether one writes depends on its payload, so each does its own waiting. */
const struct verb kv_verbs[] = {
	{.name = "kv-txn", .usage = "", .run = run_txn},
	{.name = "kv-watch", .usage = "", .run = run_watch},
	{.name = "kv-key", .usage = "PATH", .arguments_min = 1, .arguments_max = 1, .run = run_key},
	{.name = "lease-grant", .usage = "", .run = run_grant},
	{.name = "lease-renew", .usage = "", .run = run_renew},
	{.name = "lease-revoke", .usage = "", .run = run_revoke},
	{.name = "lease-describe", .usage = "", .run = run_describe},
	{.name = "lease-list", .usage = "", .run = run_list},
	{0},
};
