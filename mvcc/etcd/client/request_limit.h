/* Learning the size of the largest request that the cluster takes. No call reports it. */
#pragma once

#include "mvcc/etcd/client/rpc.h"

#define REQUEST_SIZE_DEFAULT (UINT64_C(1536) * 1024)

/*
 * Blocks, and sends a few bytes. Gives the member's --max-request-bytes, or etcd's default if the
 * answer does not name it. `etcd grpc-proxy` gives itself away here, and names neither its own
 * limit nor the cluster's.
 */
enum error request_limit_ask(struct rpc_client *client, uint64_t *limit, bool *is_proxy);

/*
 * Blocks. Finds the limit behind a proxy, by at most two reads of up to 4 MiB that start at
 * `key`.
 */
enum error request_limit_try(struct rpc_client *client, struct bytes key, uint64_t *limit);
