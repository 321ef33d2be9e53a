/*
 * Finding the renames within one revision. A rename is stored as a delete and a put, which are
 * matched by their inode number or, where a cluster has not kept that, by their value. Needs no
 * lock.
 */
#pragma once

#include "fs/history/scope.h"
#include "fs/runtime/fs.h"

#define RENAMES_SLOTS 16

/* The renames of one revision. Private to renames.c. */
struct revision_renames {
	int64_t revision;
	struct key_list keys;
	struct buffer by_source; /* pairs of indexes into `keys` */
	struct buffer by_target;
};

/* It remembers the latest revisions that it was asked about. Set `fs`, and zero the rest. */
struct renames {
	const struct fs *fs;
	struct revision_renames slots[RENAMES_SLOTS];
	size_t next_slot;
};

/*
 * Going FORWARD, finds the key that `revision` renamed `key` to, and going BACKWARD the one that it
 * renamed to `key`. `*other` is empty if there is none, and lasts until the next call.
 */
enum error renames_find(struct renames *renames, int64_t revision, struct bytes key,
			enum direction direction, struct bytes *other);
void renames_free(struct renames *renames);
