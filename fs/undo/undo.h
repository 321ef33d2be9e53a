/* Reversing an action, or a range of revisions, as one new revision. */
#pragma once

#include "fs/runtime/node.h"

enum undo_what {
	UNDO_NEWEST, /* that is neither an undo nor undone */
	UNDO_ACTION, /* the one that holds `last` */
	UNDO_RANGE,  /* the revisions after `after`, up to `last` */
};

struct undo_query {
	enum undo_what what;
	int64_t after;
	int64_t last;
	const struct bytes *paths; /* from the root; none means the whole tree */
	size_t path_count;
	struct bytes message;
	bool dry_run;
	bool batched; /* on a cluster, it may take several revisions */
};

/* Zero it first, and free it even after a failure. */
struct undo_result {
	struct buffer changes;	 /* a line for each path, unless the summary names the only one */
	struct buffer summary;	 /* one line */
	struct buffer conflicts; /* a line for each path that is in the way */
	uint64_t conflict_count;
};

/*
 * Runs under the file system's lock, and blocks. ERR_CONFLICT if later work is in the way, and
 * nothing changes then, unless it is batched and the work came meanwhile. Afterwards the caller
 * waits for the invalidations and the disk.
 */
enum error undo_run(struct fs *fs, struct caller *caller, const struct undo_query *query,
		    struct undo_result *result);
void undo_result_free(struct undo_result *result);
