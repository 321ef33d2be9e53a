/* Builds a sound store from all that can still be read of a damaged one. */
#pragma once

#include "mvcc/mvcc.h"

enum salvage_loss_kind {
	/* The version of `key` that the revision `first` made. */
	LOST_VERSION,
	/* Changes to unknown keys in the revisions from `first` to `last`, or maybe none. */
	LOST_CHANGES,
	/* Whatever revisions followed `last`, which is the newest that was found. */
	LOST_END,
	/* The current version of `key` is that of the revision `first`, but a later one may be
	 * lost. */
	MAYBE_OUTDATED,
	/* Something that has no revision, which `what` describes. */
	LOST_OTHER,
};

/* All of it is borrowed. */
struct salvage_loss {
	enum salvage_loss_kind kind;
	struct bytes key;
	int64_t first;
	int64_t last;
	const char *what;
};

struct salvage_job {
	void (*report)(void *context, const struct salvage_loss *loss);
	void *context;
	const struct progress *progress; /* or NULL */
};

struct salvage_summary {
	uint64_t loss_count; /* how many were reported */
	struct mvcc_status status;
};

/*
 * Blocks. Changes nothing in the store at `path`, which must not be mounted. `new_path` must be
 * missing or empty, and appears whole or not at all. A loss is reported, and is no failure.
 */
enum error mvcc_salvage(const char *path, const char *new_path, const struct salvage_job *job,
			struct salvage_summary *summary);
