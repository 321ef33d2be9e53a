/* etcd_versions URL KEYS VERSIONS: gives etcd that many versions of 256 bytes, 100 a revision. */
#include <stdio.h>
#include <stdlib.h>

#include "mvcc/etcd/client/rpc.h"

#define PUTS 100
#define VALUE_SIZE 256

struct put {
	Etcd__Request request;
	Etcd__PutRequest put;
	char key[48];
	uint8_t value[VALUE_SIZE];
};

static enum error put_some(struct rpc_client *client, long first, long count,
			   unsigned short seed[3])
{
	struct put puts[PUTS];
	Etcd__Request *requests[PUTS];
	for (long i = 0; i < count; i++) {
		struct put *put = &puts[i];
		(void)snprintf(put->key, sizeof put->key, "/d%03ld/f%07ld", (first + i) / 1000,
			       first + i);
		for (size_t at = 0; at < VALUE_SIZE; at++)
			put->value[at] = (uint8_t)(nrand48(seed) >> 8);
		etcd__request__init(&put->request);
		etcd__put_request__init(&put->put);
		put->put.key = binary_of_bytes(bytes_of_string(put->key));
		put->put.value = binary_of_bytes(bytes_of(put->value, VALUE_SIZE));
		put->request.put = &put->put;
		requests[i] = &put->request;
	}
	Etcd__TxnRequest txn = ETCD__TXN_REQUEST__INIT;
	txn.success = requests;
	txn.n_success = (size_t)count;
	const struct rpc_call call = {.method = METHOD_TXN,
				      .request = &txn.base,
				      .reply_type = &etcd__txn_response__descriptor,
				      .timeout_ms = 60000};
	void *reply = NULL;
	TRY(rpc_call(client, &call, &reply));
	rpc_free(reply);
	return OK;
}

static enum error fill(struct dialer *dialer, long keys, long versions)
{
	unsigned short seed[3] = {1};
	struct rpc_client *client;
	TRY(rpc_open(dialer, &client));
	enum error error = OK;
	for (long version = 0; version < versions; version++)
		for (long key = 0; error == OK && key < keys; key += PUTS)
			error = put_some(client, key, keys - key < PUTS ? keys - key : PUTS, seed);
	rpc_close(client);
	return error;
}

int main(int count, char **words)
{
	if (count != 4) {
		(void)fputs("usage: etcd_versions URL KEYS VERSIONS\n", stderr);
		return 2;
	}
	struct dialer *dialer;
	enum error error = dialer_open(&(struct cluster_config){.endpoints = words[1]}, &dialer);
	if (error == OK) {
		error = fill(dialer, strtol(words[2], NULL, 10), strtol(words[3], NULL, 10));
		dialer_close(dialer);
	}
	if (error != OK)
		(void)fprintf(stderr, "etcd_versions: %s\n", error_message(error));
	return error != OK;
}
