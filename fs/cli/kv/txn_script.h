/* The input of `revfs kv txn`: etcdctl's three blocks of lines, read into a TxnRequest. */
#pragma once

#include "fs/cli/kv/request.h"

/* The state of the parser. Zero it first. Its error messages give the line number. */
struct kv_script {
	enum kv_block block; /* that the next line belongs to */
	struct buffer txn;   /* the TxnRequest so far */
	size_t line;	     /* the number of the last one */
	struct buffer request_lines;
	struct kv_words words;
};

/* Takes whole lines. Text that ends without a newline is the end of the input. */
enum error kv_script_add(struct kv_script *script, struct bytes text);

/* Fails with ERR_TOO_LONG, saying that the input exceeded KV_INPUT_MAX at that line. */
enum error kv_script_refuse_size(size_t line);

/* At the end of the input, which may follow any request: checks that no key is written twice. */
enum error kv_script_finish(const struct kv_script *script);
void kv_script_free(struct kv_script *script);
