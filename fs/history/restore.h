/* Making a path what it was, as one new revision. */
#pragma once

#include "fs/runtime/fs.h"
#include "mvcc/action.h"

struct restore_request {
	struct bytes path; /* relative to the root */
	int64_t revision;
	struct author author;
	bool touch;   /* what is put back gets a new mtime, and an mtime alone is no difference */
	bool batched; /* on a cluster, it may take several revisions */
	bool dry_run; /* gives the result that the restore would have, and changes nothing */
	struct buffer *listing; /* NULL, or gets a line as in @diff for each path of a dry run */
};

struct restore_result {
	int64_t revision; /* the new one; if nothing changed, the current one */
	int64_t first;	  /* of a batched restore on a cluster, its first revision; else 0 */
	uint64_t restored;
	uint64_t deleted;
	uint64_t expired; /* left out, since their lease has ended */
};

/*
 * Runs under the file system's lock, and blocks. ERR_NOT_FOUND if the path did not exist at the
 * revision. Afterwards the caller waits for the invalidations and the disk.
 */
enum error restore_path(struct fs *fs, const struct restore_request *request,
			struct restore_result *done);
