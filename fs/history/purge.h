/* Dropping past versions, and erasing them from the store's files. */
#pragma once

#include "fs/runtime/fs.h"

struct purge_request {
	const struct bytes *paths; /* from the root; with a text there may be none */
	size_t path_count;
	struct bytes text; /* unless it is empty, only the versions that hold it are dropped */
	bool dry_run;
	const struct progress *progress;
};

/*
 * Runs under the file system's lock, and blocks. Appends lines that say what was dropped, and what
 * still holds the same bytes. ERR_NOT_FOUND if a path has no version. After another failure, some
 * versions may be dropped, and the same request finishes the work.
 */
enum error purge_history(struct fs *fs, const struct purge_request *request, struct buffer *report);
