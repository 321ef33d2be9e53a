/* gRPC names its limit when it turns a message away, so these calls ask to be turned away. */
#include "mvcc/etcd/client/request_limit.h"

#include <stdlib.h>

#define GRPC_OVERHEAD (UINT64_C(512) * 1024)   /* what etcd lets gRPC take above its own limit */
#define GRPC_LIMIT_DEFAULT (UINT64_C(4) << 20) /* which the proxy keeps, and etcd replaces */
#define FRAMING_SIZE 1024 /* for all but the key and the value, and for a proxy's namespace */

/* From the error message of a refusal; 0 if it names none. */
static uint64_t limit_named(enum error refusal)
{
	const char *figure = strstr(error_message(refusal), " vs. ");
	return figure != NULL ? strtoull(figure + 5, NULL, 10) : 0;
}

static uint64_t without_overhead(uint64_t named)
{
	return named > GRPC_OVERHEAD ? named - GRPC_OVERHEAD : REQUEST_SIZE_DEFAULT;
}

enum error request_limit_ask(struct rpc_client *client, uint64_t *limit, bool *is_proxy)
{
	/* gRPC goes by the size in a message's prefix, before it reads on. */
	const enum error error = rpc_announce(client, METHOD_RANGE, INT32_MAX);
	if (error == ERR_UNAVAILABLE)
		return error;
	const uint64_t named = error == ERR_FILE_TOO_BIG ? limit_named(error) : 0;
	*is_proxy = named == GRPC_LIMIT_DEFAULT;
	*limit = *is_proxy ? REQUEST_SIZE_DEFAULT : without_overhead(named);
	return OK;
}

/* A transaction that only compares is a read, and etcd does not log a compare's value. */
static enum error send_read_of_size(struct rpc_client *client, struct bytes key, uint64_t size)
{
	const size_t padding_size = excess(size, key.size + FRAMING_SIZE);
	uint8_t *padding = calloc(padding_size + 1, 1);
	if (padding == NULL)
		return ERR_NO_MEMORY;
	Etcd__Compare compare = ETCD__COMPARE__INIT;
	compare.key = binary_of_bytes(key);
	compare.target = ETCD__COMPARE__TARGET__VALUE;
	compare.operand_case = ETCD__COMPARE__OPERAND_VALUE;
	compare.value = binary_of_bytes(bytes_of(padding, padding_size));
	Etcd__Compare *compares[] = {&compare};
	Etcd__TxnRequest request = ETCD__TXN_REQUEST__INIT;
	request.compare = compares;
	request.n_compare = COUNT_OF(compares);
	Etcd__TxnResponse *reply = NULL;
	const enum error error = rpc_read_txn(client, &request, 0, &reply);
	rpc_free(reply);
	free(padding);
	return error;
}

enum error request_limit_try(struct rpc_client *client, struct bytes key, uint64_t *limit)
{
	uint64_t passed = GRPC_LIMIT_DEFAULT;
	enum error error = send_read_of_size(client, key, passed);
	if (error == ERR_FILE_TOO_BIG && strstr(error_message(error), "trying to send") != NULL) {
		passed = limit_named(error); /* the proxy's --max-send-bytes */
		error = send_read_of_size(client, key, passed);
	}
	if (error == ERR_FILE_TOO_BIG) {
		*limit = without_overhead(limit_named(error));
		return OK;
	}
	TRY(error);
	/* The cluster's limit may lie up to GRPC_OVERHEAD below what got through. */
	*limit = smaller(passed, larger(without_overhead(passed), REQUEST_SIZE_DEFAULT));
	return OK;
}
