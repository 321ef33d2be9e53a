/* Making or extending a store from a stream of mvcc/copy/send.h, which is not trusted. */
#pragma once

#include "mvcc/copy/frames.h"

struct receipt {
	int64_t revision;
	uint64_t tags_left_out; /* since the store cannot read their revisions */
};

/*
 * Blocks until all of the stream is in the store and on disk. After a failure or a crash the store
 * has what it had. The store is made if `path` is missing or empty, and must not be mounted.
 * ERR_CORRUPT or ERR_FORMAT for a bad stream, and ERR_CONFLICT for one that does not fit the store.
 */
enum error receive_stream(const char *path, struct stream_source source, struct receipt *receipt);
