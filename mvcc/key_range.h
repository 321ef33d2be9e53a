/* Keys, and ranges of them. */
#pragma once

#include "store/base/buffer.h"

#define KEY_SIZE_MAX 65536

/* As in etcd: an empty `end` means `key` alone, and the single byte 0 means no upper bound. */
struct key_range {
	struct bytes key;
	struct bytes end;
};

/* The keys that start with `prefix`; all of them if it is empty. The range borrows from both. */
enum error key_range_of_prefix(struct bytes prefix, struct buffer *end, struct key_range *range);
bool key_range_holds(struct key_range range, struct bytes key);

/* ERR_INVALID or ERR_NAME_TOO_LONG for what cannot be a key. */
enum error key_check(struct bytes key);
void keys_sort(struct bytes *keys, size_t count);
