/*
 * An etcdctl command line, from the program's arguments or from a line of input. Words may hold any
 * bytes. Nothing is printed: every mistake is ERR_INVALID or ERR_RANGE, with an error message.
 */
#pragma once

#include "store/base/buffer.h"

enum kv_action {
	KV_GET,
	KV_PUT,
	KV_DEL,
	KV_TXN,
	KV_WATCH,
	KV_COMPACTION,
	KV_GRANT,
	KV_REVOKE,
	KV_TIME_TO_LIVE,
	KV_LIST,
	KV_KEEP_ALIVE,
	KV_ACTION_COUNT,
};

enum kv_flag {
	FLAG_CONSISTENCY,
	FLAG_COUNT_ONLY,
	FLAG_DIRECTORY,
	FLAG_FROM_KEY,
	FLAG_HEX,
	FLAG_IGNORE_LEASE,
	FLAG_IGNORE_VALUE,
	FLAG_INTERACTIVE,
	FLAG_JSON,
	FLAG_KEYS,
	FLAG_KEYS_ONLY,
	FLAG_LEASE,
	FLAG_LIMIT,
	FLAG_ONCE,
	FLAG_ORDER,
	FLAG_PREFIX,
	FLAG_PREV_KV,
	FLAG_PRINT_VALUE_ONLY,
	FLAG_REV,
	FLAG_SORT_BY,
	FLAG_WRITE_OUT,
	FLAG_IGNORED, /* those that mean nothing to a mount, such as --endpoints */
	FLAG_COUNT,
};

/* A parsed command line. It points into the words that it was parsed from. */
struct kv_line {
	enum kv_action action;
	bool has[FLAG_COUNT]; /* it was given and, if it is a switch, not as false */
	struct bytes value[FLAG_COUNT];
	struct bytes *operands;
	size_t operand_count;
	/* How many words follow `--` in a watch. They come after the operands in `operands`. */
	size_t command_size;
};

enum kv_source {
	FROM_ARGUMENTS,
	FROM_INPUT, /* where the flags of the whole program, such as -w, are refused */
};

/* Parses `words` into `line`. It reorders `words`. */
enum error kv_line_parse(struct bytes *words, size_t count, enum kv_source source,
			 struct kv_line *line);

/* Leaves `*number` alone if the flag was not given. */
enum error kv_line_number(const struct kv_line *line, enum kv_flag flag, int64_t *number);

/* Reads 1, t, true, 0, f and false in any letter case. */
enum error kv_switch_parse(struct bytes text, bool *on);

/* Zero it first; it can be filled many times. */
struct kv_words {
	struct bytes *word; /* each with a NUL after it */
	size_t count;
	struct buffer list;
	struct buffer memory;
};

/* Splits at white space. A word may be quoted: "as in Go", or 'with no escapes'. */
enum error kv_words_split(struct bytes text, struct kv_words *words);
void kv_words_free(struct kv_words *words);

/*
 * Calls `take` with a line of input. If that fails with ERR_INVALID and the line has a comment,
 * calls it again without that. This way # can still be a key or a value. A comment starts at an
 * unquoted # that is a word of its own, or that starts a word after the last possible operand.
 */
enum error kv_take_commented(struct bytes text, enum error (*take)(void *, struct bytes),
			     void *context);
