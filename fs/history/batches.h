/* Sending a change to a cluster in as many transactions as etcd's limits need. */
#pragma once

#include "mvcc/change.h"

/* Zero it. It adds up over several calls. */
struct batches {
	/* Optional: told before each transaction whether that is to be the last. */
	void (*announce)(struct batches *batches, bool is_last);
	int64_t first; /* the revisions that were made; 0 if none was */
	int64_t last;
	uint64_t puts;
	uint64_t deletes;
};

/*
 * Blocks. `change` has one compare for each operation, and a transaction takes those of its own.
 * The names of one file go together, and so do a delete and the put after it, which may be a
 * rename. A directory is made before what lies below it, and deleted after that. ERR_CONFLICT if a
 * compare fails or a lease has ended. What was made before any failure stays.
 */
enum error batches_apply(struct mvcc *mvcc, const struct change *change, struct batches *batches);

/*
 * Returns `error`. If revisions were made before it, its message says so, and how to go on. A REV
 * such as -1 means another revision by then, so it names the command's own: `revision`, or the
 * range from `after` to it if that is not 0.
 */
enum error batches_explain(const struct batches *batches, int64_t after, int64_t revision,
			   enum error error);

/* Whether `error` is a cluster's refusal of a change for its size. */
static inline bool is_over_cluster_limits(enum error error)
{
	return error == ERR_CROSS_DEVICE || error == ERR_FILE_TOO_BIG;
}

/* Appends "revision 7", or "revisions 5 to 7" if `first` is neither 0 nor `last`. */
void revisions_append(int64_t first, int64_t last, struct buffer *out);
