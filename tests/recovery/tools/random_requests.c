/*
 * random_requests URL SEED COUNT [USER PASSWORD]
 *
 * Sends etcd requests of every kind that its log can hold, on a few keys and leases, so that many
 * are refused. Prints how many were taken and how many refused.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include "mvcc/etcd/client/rpc.h"

#define PARTS_MAX 3
#define LEASES 4
#define LEASE_SECONDS 900

struct maker {
	unsigned short seed[3];
	int64_t revision; /* the latest that a reply has named */
	bool keeps;	  /* the request may keep values and leases, and then deletes nothing */
	bool has_role;
	size_t used;
	max_align_t memory[4096];
};

static long roll(struct maker *maker, long sides)
{
	return nrand48(maker->seed) % sides;
}

static void *new_memory(struct maker *maker, size_t size)
{
	void *memory = maker->memory + maker->used;
	maker->used += size / sizeof(max_align_t) + 1;
	if (maker->used > COUNT_OF(maker->memory))
		errx(1, "a request is too large");
	return memory;
}

static void *new_message(struct maker *maker, const ProtobufCMessageDescriptor *type)
{
	void *message = new_memory(maker, type->sizeof_message);
	protobuf_c_message_init(type, message);
	return message;
}

static ProtobufCBinaryData any_key(struct maker *maker)
{
	static const char *const keys[] = {"/a/1", "/a/2", "/a/3", "/b", "/b/1", "/b/2",
					   "/c/1", "/c/2", "/d",   "/e", "/f",	 "/g"};
	return binary_of_bytes(bytes_of_string(keys[roll(maker, COUNT_OF(keys))]));
}

/* Whether a role may use a range that is empty depends on the shape of a tree in etcd's memory. */
static ProtobufCBinaryData any_end(struct maker *maker, ProtobufCBinaryData key)
{
	if (roll(maker, 3) > 0)
		return (ProtobufCBinaryData){0};
	const ProtobufCBinaryData end = any_key(maker);
	const bool is_empty = bytes_compare(bytes_of_binary(end), bytes_of_binary(key)) <= 0;
	return roll(maker, 4) == 0 || (is_empty && maker->has_role) ? binary_of_bytes(BYTES("\0"))
								    : end;
}

static ProtobufCBinaryData any_value(struct maker *maker)
{
	static const uint8_t bytes[20000] = "value";
	return binary_of_bytes(
		bytes_of(bytes, roll(maker, 20) > 0 ? (size_t)roll(maker, 4) : sizeof bytes));
}

static int64_t any_revision(struct maker *maker)
{
	return maker->revision + 2 - roll(maker, 30);
}

static Etcd__PutRequest *any_put(struct maker *maker)
{
	Etcd__PutRequest *put = new_message(maker, &etcd__put_request__descriptor);
	put->key = any_key(maker);
	put->prev_kv = roll(maker, 4) == 0;
	put->ignore_value = maker->keeps && roll(maker, 2) == 0;
	put->ignore_lease = maker->keeps && roll(maker, 2) == 0;
	if (!put->ignore_value)
		put->value = any_value(maker);
	if (!put->ignore_lease && roll(maker, 3) == 0)
		put->lease = 1 + roll(maker, LEASES);
	return put;
}

static Etcd__DeleteRequest *any_delete(struct maker *maker)
{
	Etcd__DeleteRequest *delete = new_message(maker, &etcd__delete_request__descriptor);
	delete->key = any_key(maker);
	delete->range_end = any_end(maker, delete->key);
	delete->prev_kv = roll(maker, 4) == 0;
	return delete;
}

static Etcd__Compare *any_compare(struct maker *maker)
{
	Etcd__Compare *compare = new_message(maker, &etcd__compare__descriptor);
	compare->key = any_key(maker);
	compare->range_end = any_end(maker, compare->key);
	compare->result = (Etcd__Compare__Result)roll(maker, 4);
	compare->target = (Etcd__Compare__Target)roll(maker, 5);
	const long operand = roll(maker, 8) > 0 ? compare->target : roll(maker, 5);
	compare->operand_case =
		(Etcd__Compare__OperandCase)(ETCD__COMPARE__OPERAND_VERSION + operand);
	if (compare->operand_case == ETCD__COMPARE__OPERAND_VALUE)
		compare->value = any_value(maker);
	else
		compare->version = roll(maker, 2) == 0 ? roll(maker, 4) : any_revision(maker);
	return compare;
}

static Etcd__TxnRequest *any_txn(struct maker *maker, int depth);

static Etcd__Request **any_branch(struct maker *maker, int depth, size_t *count)
{
	Etcd__Request **branch = (Etcd__Request **)new_memory(maker, PARTS_MAX * sizeof(void *));
	*count = (size_t)roll(maker, PARTS_MAX + 1);
	for (size_t i = 0; i < *count; i++) {
		Etcd__Request *request = branch[i] = new_message(maker, &etcd__request__descriptor);
		const long kind = roll(maker, 8);
		if (kind == 0 && depth < 2) {
			request->txn = any_txn(maker, depth + 1);
		} else if (kind == 1) {
			request->range = new_message(maker, &etcd__range_request__descriptor);
			request->range->key = any_key(maker);
			request->range->revision = roll(maker, 2) == 0 ? 0 : any_revision(maker);
		} else if (kind < 4 && !maker->keeps) {
			request->delete_range = any_delete(maker);
		} else {
			request->put = any_put(maker);
		}
	}
	return branch;
}

static Etcd__TxnRequest *any_txn(struct maker *maker, int depth)
{
	Etcd__TxnRequest *txn = new_message(maker, &etcd__txn_request__descriptor);
	txn->compare = (Etcd__Compare **)new_memory(maker, PARTS_MAX * sizeof(void *));
	txn->n_compare = (size_t)roll(maker, PARTS_MAX);
	for (size_t i = 0; i < txn->n_compare; i++)
		txn->compare[i] = any_compare(maker);
	txn->success = any_branch(maker, depth, &txn->n_success);
	txn->failure = any_branch(maker, depth, &txn->n_failure);
	return txn;
}

static struct rpc_call call_of(const char *method, const void *request)
{
	/* Every reply starts with a header, as this one does. */
	return (struct rpc_call){.method = method,
				 .request = request,
				 .reply_type = &etcd__compact_response__descriptor,
				 .timeout_ms = 30000};
}

static struct rpc_call any_call(struct maker *maker)
{
	const long kind = roll(maker, 100);
	maker->used = 0;
	maker->keeps = roll(maker, 4) == 0;
	if (kind < 40)
		return call_of(METHOD_TXN, any_txn(maker, 0));
	if (kind < 78)
		return call_of(METHOD_PUT, any_put(maker));
	if (kind < 86)
		return call_of("/etcdserverpb.KV/DeleteRange", any_delete(maker));
	if (kind < 94) {
		Etcd__GrantRequest *grant = new_message(maker, &etcd__grant_request__descriptor);
		grant->id = 1 + roll(maker, LEASES);
		grant->ttl = LEASE_SECONDS + roll(maker, 100);
		return call_of("/etcdserverpb.Lease/LeaseGrant", grant);
	}
	Etcd__LeaseRequest *revoke = new_message(maker, &etcd__lease_request__descriptor);
	revoke->id = 1 + roll(maker, LEASES);
	return call_of("/etcdserverpb.Lease/LeaseRevoke", revoke);
}

int main(int count, char **words)
{
	static struct maker maker;
	if (count != 4 && count != 6)
		errx(2, "usage: random_requests URL SEED COUNT [USER PASSWORD]");
	const struct cluster_config config = {
		.endpoints = words[1], .user = words[4], .password = count == 6 ? words[5] : NULL};
	struct dialer *dialer;
	struct rpc_client *client;
	enum error error = dialer_open(&config, &dialer);
	if (error != OK || (error = rpc_open(dialer, &client)) != OK)
		errx(1, "%s", error_message(error));
	maker.has_role = count == 6;
	maker.seed[1] = (unsigned short)strtoul(words[2], NULL, 10);
	const long rounds = strtol(words[3], NULL, 10);
	long taken = 0;
	for (long round = 0; round < rounds; round++) {
		const struct rpc_call call = any_call(&maker);
		Etcd__CompactResponse *reply = NULL;
		error = rpc_call(client, &call, (void **)&reply);
		if (error == ERR_UNAVAILABLE)
			errx(1, "%s", error_message(error));
		taken += error == OK;
		if (error == OK && reply->header != NULL)
			maker.revision = reply->header->revision;
		rpc_free(reply);
	}
	printf("%ld %ld\n", taken, rounds - taken);
	rpc_close(client);
	dialer_close(dialer);
	return 0;
}
