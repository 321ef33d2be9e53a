/* The oracle's calls to etcd, over gRPC. */
#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/etcd/client/rpc.h"
#include "tests/oracle/oracle.h"

#define PATIENCE_MS 60000

struct etcd_side {
	struct side side;
	struct dialer *dialer;
	struct rpc_client *client;
	struct rpc_client *watches[WATCHES];
};

static struct etcd_side *etcd_of(struct side *side)
{
	return CONTAINER_OF(side, struct etcd_side, side);
}

static enum error ask(struct side *side, const char *method, const void *request,
		      const ProtobufCMessageDescriptor *reply_type, void *reply)
{
	char path[64];
	(void)snprintf(path, sizeof path, "/etcdserverpb.%s", method);
	const struct rpc_call call = {.method = path,
				      .request = request,
				      .reply_type = reply_type,
				      .timeout_ms = PATIENCE_MS};
	return rpc_call(etcd_of(side)->client, &call, reply);
}

static void note(struct side *side, const Etcd__Header *header, Kv__Piece piece)
{
	piece.revision = header->revision;
	if (piece.revision > side->revision)
		side->revision = piece.revision;
	transcribe(&piece, NULL, 0, &side->transcript);
}

static Kv__Piece piece_of(Kv__Piece__Kind kind, const Etcd__KeyValue *pair)
{
	return (Kv__Piece){.kind = kind,
			   .key = pair->key,
			   .value = pair->value,
			   .create_revision = pair->create_revision,
			   .mod_revision = pair->mod_revision,
			   .version = pair->version,
			   .lease = pair->lease};
}

static void note_previous(struct side *side, Etcd__KeyValue *const *pairs, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const Kv__Piece piece = piece_of(KV__PIECE__KIND__PREVIOUS, pairs[i]);
		transcribe(&piece, NULL, 0, &side->transcript);
	}
}

static void note_reply(struct side *side, const Etcd__Request *request, const Etcd__Reply *reply)
{
	const Etcd__RangeResponse *range = reply->range;
	const Etcd__DeleteResponse *del = reply->delete_range;
	if (range != NULL) {
		note(side, range->header,
		     (Kv__Piece){.kind = KV__PIECE__KIND__RANGE,
				 .count = range->count,
				 .more = range->more});
		for (size_t i = 0; i < range->n_kvs; i++) {
			const Kv__Piece pair = piece_of(KV__PIECE__KIND__PAIR, range->kvs[i]);
			transcribe(&pair, request->range, range->count, &side->transcript);
		}
	} else if (del != NULL) {
		note(side, del->header,
		     (Kv__Piece){.kind = KV__PIECE__KIND__DELETE, .count = del->deleted});
		note_previous(side, del->prev_kvs, del->n_prev_kvs);
	} else {
		note(side, reply->put->header, (Kv__Piece){.kind = KV__PIECE__KIND__PUT});
		note_previous(side, &reply->put->prev_kv, reply->put->prev_kv != NULL);
	}
}

static enum error send_lone(struct side *side, const Etcd__Request *request)
{
	Etcd__Reply reply = ETCD__REPLY__INIT;
	if (request->range != NULL)
		TRY(ask(side, "KV/Range", request->range, &etcd__range_response__descriptor,
			&reply.range));
	else if (request->put != NULL)
		TRY(ask(side, "KV/Put", request->put, &etcd__put_response__descriptor, &reply.put));
	else
		TRY(ask(side, "KV/DeleteRange", request->delete_range,
			&etcd__delete_response__descriptor, &reply.delete_range));
	note_reply(side, request, &reply);
	rpc_free(reply.range);
	rpc_free(reply.put);
	rpc_free(reply.delete_range);
	return OK;
}

static enum error send_txn(struct side *side, const Etcd__TxnRequest *txn, bool lone)
{
	if (lone)
		return send_lone(side, txn->success[0]);
	Etcd__TxnResponse *reply = NULL;
	TRY(ask(side, "KV/Txn", txn, &etcd__txn_response__descriptor, &reply));
	note(side, reply->header,
	     (Kv__Piece){.kind = KV__PIECE__KIND__TXN, .succeeded = reply->succeeded});
	for (size_t i = 0; i < reply->n_responses; i++)
		note_reply(side, (reply->succeeded ? txn->success : txn->failure)[i],
			   reply->responses[i]);
	rpc_free(reply);
	return OK;
}

static int compare_keys(const void *left, const void *right)
{
	return bytes_compare(bytes_of_binary(*(const ProtobufCBinaryData *)left),
			     bytes_of_binary(*(const ProtobufCBinaryData *)right));
}

static enum error describe_lease(struct side *side, const Etcd__LeaseRequest *request)
{
	Etcd__TimeToLiveResponse *reply = NULL;
	TRY(ask(side, "Lease/LeaseTimeToLive", request, &etcd__time_to_live_response__descriptor,
		&reply));
	note(side, reply->header,
	     (Kv__Piece){.kind = KV__PIECE__KIND__LEASE,
			 .lease = reply->id,
			 .ttl = reply->ttl,
			 .granted_ttl = reply->granted_ttl,
			 .count = (int64_t)reply->n_keys});
	if (reply->n_keys > 0)
		qsort(reply->keys, reply->n_keys, sizeof *reply->keys, compare_keys);
	for (size_t i = 0; i < reply->n_keys; i++)
		transcribe(&(Kv__Piece){.kind = KV__PIECE__KIND__PAIR, .key = reply->keys[i]}, NULL,
			   0, &side->transcript);
	rpc_free(reply);
	return OK;
}

static enum error list_leases(struct side *side)
{
	const Etcd__LeasesRequest request = ETCD__LEASES_REQUEST__INIT;
	Etcd__LeasesResponse *reply = NULL;
	TRY(ask(side, "Lease/LeaseLeases", &request, &etcd__leases_response__descriptor, &reply));
	note(side, reply->header,
	     (Kv__Piece){.kind = KV__PIECE__KIND__LEASES, .count = (int64_t)reply->n_leases});
	struct buffer ids = {0};
	for (size_t i = 0; i < reply->n_leases; i++)
		buffer_append(&ids, bytes_of(&reply->leases[i]->id, sizeof(int64_t)));
	transcribe_leases(&ids, &side->transcript);
	rpc_free(reply);
	return OK;
}

static enum error send_lease(struct side *side, enum lease_call call, int64_t id)
{
	Etcd__GrantRequest grant = ETCD__GRANT_REQUEST__INIT;
	Etcd__LeaseRequest request = ETCD__LEASE_REQUEST__INIT;
	grant.id = request.id = id;
	grant.ttl = LEASE_SECONDS;
	request.keys = call == LEASE_DESCRIBE;
	if (call == LEASE_DESCRIBE)
		return describe_lease(side, &request);
	if (call == LEASE_LIST)
		return list_leases(side);
	/* The answer to a revoke is the first field of the others. */
	Etcd__GrantResponse *reply = NULL;
	TRY(ask(side,
		call == LEASE_GRANT   ? "Lease/LeaseGrant"
		: call == LEASE_RENEW ? "Lease/LeaseKeepAlive"
				      : "Lease/LeaseRevoke",
		call == LEASE_GRANT ? &grant.base : &request.base,
		&etcd__grant_response__descriptor, &reply));
	const bool gone = call == LEASE_RENEW && reply->ttl == 0;
	note(side, reply->header,
	     (Kv__Piece){.kind = KV__PIECE__KIND__LEASE,
			 .lease = call == LEASE_REVOKE ? id : reply->id,
			 .granted_ttl = reply->ttl});
	rpc_free(reply);
	return gone ? ERR_NOT_FOUND : OK;
}

static enum error send_compact(struct side *side, int64_t revision)
{
	Etcd__CompactRequest request = ETCD__COMPACT_REQUEST__INIT;
	request.revision = revision;
	request.physical = true;
	void *reply = NULL;
	TRY(ask(side, "KV/Compact", &request, &etcd__compact_response__descriptor, &reply));
	rpc_free(reply);
	return OK;
}

static enum error send_hash(struct side *side, int64_t revision)
{
	Etcd__HashRequest request = ETCD__HASH_REQUEST__INIT;
	request.revision = revision;
	Etcd__HashResponse *reply = NULL;
	TRY(ask(side, "Maintenance/HashKV", &request, &etcd__hash_response__descriptor, &reply));
	buffer_printf(&side->transcript, "hash %" PRIu32 "\n", reply->hash);
	rpc_free(reply);
	return OK;
}

/* A save keeps the key's lease, which etcd can only be told of a key that exists. */
static enum error save(struct side *side, const char *key, struct bytes value)
{
	Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
	put.key = binary_of_bytes(bytes_of_string(key));
	put.value = binary_of_bytes(value);
	put.ignore_lease = true;
	Etcd__PutResponse *reply = NULL;
	if (ask(side, "KV/Put", &put, &etcd__put_response__descriptor, &reply) != OK) {
		put.ignore_lease = false;
		TRY(ask(side, "KV/Put", &put, &etcd__put_response__descriptor, &reply));
	}
	side->revision = reply->header->revision;
	rpc_free(reply);
	return OK;
}

static enum error load(struct side *side, const char *key)
{
	Etcd__RangeRequest get = ETCD__RANGE_REQUEST__INIT;
	get.key = binary_of_bytes(bytes_of_string(key));
	Etcd__RangeResponse *reply = NULL;
	TRY(ask(side, "KV/Range", &get, &etcd__range_response__descriptor, &reply));
	const bool found = reply->n_kvs > 0;
	if (found)
		transcribe(
			&(Kv__Piece){.kind = KV__PIECE__KIND__PAIR, .value = reply->kvs[0]->value},
			NULL, 0, &side->transcript);
	rpc_free(reply);
	return found ? OK : ERR_NOT_FOUND;
}

static enum error start_watch(struct side *side, size_t slot,
			      const Etcd__WatchRequest__Create *create)
{
	struct rpc_client *client = etcd_of(side)->watches[slot];
	Etcd__WatchRequest request = ETCD__WATCH_REQUEST__INIT;
	request.create = (Etcd__WatchRequest__Create *)create;
	const struct rpc_call call = {.method = METHOD_WATCH,
				      .request = &request.base,
				      .reply_type = &etcd__watch_response__descriptor,
				      .timeout_ms = PATIENCE_MS};
	void *created = NULL;
	TRY(rpc_stream_open(client, &call));
	TRY(rpc_stream_next(client, PATIENCE_MS, &created));
	rpc_free(created);
	return OK;
}

static void note_event(struct side *side, const Etcd__Event *event, int64_t compacted)
{
	const Etcd__KeyValue *const pairs[] = {event->prev_kv, event->kv};
	for (size_t i = event->prev_kv == NULL; i < COUNT_OF(pairs); i++) {
		Kv__Piece piece = piece_of(
			i == 0 ? KV__PIECE__KIND__PREVIOUS : KV__PIECE__KIND__PAIR, pairs[i]);
		piece.deleted = event->type == ETCD__EVENT__TYPE__DELETE;
		transcribe_event(&piece, event->kv->mod_revision, compacted, &side->transcript);
	}
}

static enum error drain(struct side *side, size_t slot, int64_t until, int64_t compacted)
{
	struct rpc_client *client = etcd_of(side)->watches[slot];
	enum error error = OK;
	for (int64_t reached = 0; error == OK && reached < until;) {
		void *message = NULL;
		must(rpc_stream_next(client, PATIENCE_MS, &message));
		const Etcd__WatchResponse *reply = message;
		if (reply->compact_revision != 0)
			error = ERR_COMPACTED;
		for (size_t i = 0; i < reply->n_events; i++)
			if ((reached = reply->events[i]->kv->mod_revision) <= until)
				note_event(side, reply->events[i], compacted);
		rpc_free(message);
	}
	rpc_stream_close(client);
	return error;
}

static void close_side(struct side *side)
{
	struct etcd_side *etcd = etcd_of(side);
	for (size_t i = 0; i < WATCHES; i++)
		rpc_close(etcd->watches[i]);
	rpc_close(etcd->client);
	dialer_close(etcd->dialer);
	buffer_free(&side->transcript);
	free(etcd);
}

struct side *etcd_side_open(const char *url)
{
	static const struct side_ops ops = {send_txn, send_lease,  send_compact, send_hash, save,
					    load,     start_watch, drain,	 close_side};
	struct etcd_side *etcd = allocate(sizeof *etcd);
	etcd->side.ops = &ops;
	must(dialer_open(&(struct cluster_config){.endpoints = url}, &etcd->dialer));
	must(rpc_open(etcd->dialer, &etcd->client));
	for (size_t i = 0; i < WATCHES; i++)
		must(rpc_open(etcd->dialer, &etcd->watches[i]));
	return &etcd->side;
}
