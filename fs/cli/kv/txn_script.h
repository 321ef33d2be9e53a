/* The input of `revfs kv txn`: etcdctl's three blocks of lines, read into a TxnRequest. */
#pragma once

#include "fs/cli/kv/request.h"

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
