/* Making a transaction's draft one revision, if all that it relies on still holds. */
#pragma once

#include "fs/txn/read_set.h"

/* Blocks until a replica has all that its cluster has. Idle on a local store. */
enum error txn_catch_up(struct fs *fs);

/*
 * Blocks under an upstream; the tree must outlast the call. ERR_CONFLICT names a path. `*revision`
 * is the one made or, if nothing was written, the current one. It may not be on disk yet.
 */
enum error txn_commit(struct node *root, struct read_set *reads, uint32_t author,
		      int64_t *revision);
