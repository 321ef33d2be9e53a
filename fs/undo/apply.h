/* Making a plan one revision, or on a cluster as many as it needs. */
#pragma once

#include "fs/history/batches.h"
#include "fs/undo/plan.h"

/*
 * Runs under the file system's lock, and blocks. On a local store the caller has locked the tree's
 * edits since the plan's base. ERR_CONFLICT if the plan is out of date.
 */
enum error plan_apply(struct fs *fs, struct undo_plan *plan, struct author author,
		      int64_t *revision);

/* Under the same lock. It changes nothing, and fails if a cluster would refuse a plan so large. */
enum error plan_check_limits(struct fs *fs, struct undo_plan *plan);

struct batched_undo {
	struct undo_target target;
	struct author author;
	struct batches batches;
};

/* As plan_apply, for a cluster. The plan may be that of an unfinished undo; see resume.h. */
enum error plan_apply_in_batches(struct fs *fs, struct undo_plan *plan, struct batched_undo *undo);
