/* From what a user typed to the payload of a verb. Mistakes come back with a sentence. */
#pragma once

#include "fs/cli/kv/line.h"
#include "fs/commands/kv/wire.h"

/* The most bytes of a value or a transaction on standard input, since the daemon holds them all. */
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

/* Reads etcdctl's three blocks of lines. Zero it first. Errors name their line. */
struct kv_script {
	enum kv_block block; /* that the next line belongs to */
	struct buffer txn;   /* the TxnRequest so far */
	size_t line;	     /* the number of the last one */
	struct buffer request_lines;
	struct kv_words words;
};

/* Takes whole lines. Text that ends without a newline is the end of the input. */
enum error kv_script_add(struct kv_script *script, struct bytes text);

/* ERR_TOO_LONG, for input that passes KV_INPUT_MAX in that line. */
enum error kv_script_refuse_size(size_t line);

/* At the end of the input, which may follow any request: checks that no key is written twice. */
enum error kv_script_finish(const struct kv_script *script);
void kv_script_free(struct kv_script *script);
