/* Making a transaction's write set one revision, if everything that it read is unchanged. */
#pragma once

#include "fs/txn/read_set.h"

/* Blocks until a replica has every revision that its cluster has. Does nothing on a local store. */
enum error txn_catch_up(struct fs *fs);

/*
 * Commits the tree at `root`. On a cluster it blocks, so the caller must keep the tree alive. The
 * message of ERR_CONFLICT names a path. `*revision` is the new revision or, if nothing was written,
 * the current one. It may not be on disk yet.
 */
enum error txn_commit(struct node *root, struct read_set *reads, struct author author,
		      int64_t *revision);
