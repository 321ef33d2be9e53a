/* Making a path what it was, as one new revision. */
#pragma once

#include "fs/runtime/fs.h"
#include "mvcc/action.h"

struct restore_result {
	int64_t revision; /* the new one; if nothing changed, the current one */
	uint64_t restored;
	uint64_t deleted;
	uint64_t expired; /* left out, since their lease has ended */
};

/*
 * Runs under the file system's lock, and blocks. `path` is relative to the root. ERR_NOT_FOUND if
 * it did not exist at `revision`. Afterwards the caller waits for the invalidations and the disk.
 */
enum error restore_path(struct fs *fs, struct bytes path, int64_t revision, struct author author,
			struct restore_result *done);
