/*
 * Finishing a batched undo that was interrupted. Half of a renamed directory would look like later
 * work that is in the way. So the undo is planned again from the revision that it started at, and
 * what has been done since is left out. These need no lock.
 */
#pragma once

#include "mvcc/change.h"

/* The store remembers one unfinished undo. */
enum error resume_remember(struct mvcc *mvcc, struct undo_target target, int64_t base);
enum error resume_forget(struct mvcc *mvcc);

/* Sets `*base` to where the unfinished undo of `target` started, if there is one. */
enum error resume_find(struct mvcc *mvcc, struct undo_target target, int64_t *base);

/*
 * Removes each operation whose key has had it applied, with its compare of the key's revision.
 * ERR_CONFLICT if a key has changed in any other way.
 */
enum error resume_drop_done(struct mvcc *mvcc, struct operation *operations,
			    struct compare *compares, size_t *count);
