/* Turning what a user typed into the payload of a verb. Mistakes fail with an error message. */
#pragma once

#include "fs/cli/kv/line.h"
#include "fs/commands/kv/wire.h"

/* The largest value or transaction on standard input. The daemon holds all of it in memory. */
#define KV_INPUT_MAX (256 << 20)

enum kv_block {
	BLOCK_COMPARES,
	BLOCK_SUCCESS,
	BLOCK_FAILURE,
	BLOCK_NONE,
};

/* These two extend the TxnRequest that is packed in `txn`, which may be empty. */
void kv_txn_add_compare(Etcd__Compare *compare, struct buffer *txn);
void kv_txn_add_request(Etcd__Request *request, enum kv_block block, struct buffer *txn);

/* As kv_txn_add_request, for a get, a put with its value, or a del. */
enum error kv_txn_add_line(const struct kv_line *line, enum kv_block block, struct buffer *txn);

/* Appends the WatchRequest.Create of a watch that has a key. */
enum error kv_watch_request(const struct kv_line *line, struct buffer *payload);
