/* Putting a file's state together, and merging into it the reverse of a change. Needs no lock. */
#pragma once

#include "fs/undo/plan.h"

#define MERGE_SIZE_MAX ((uint64_t)64 << 20) /* a larger file counts as binary */

/* A state as a record, with the memory that it points into. Zero it first. */
struct built_file {
	struct record record;
	struct row rows[3];
};

/* The record borrows from `built` and from the state. Its times are those of the state's record. */
enum error state_build(const struct undo_plan *plan, const struct file_state *state,
		       struct built_file *built);
void built_file_free(struct built_file *built);

/* Whether two versions have the same type and bytes; with `attrs`, also mode, owner and xattrs. */
enum error versions_match(const struct fs *fs, const struct record *a, const struct record *b,
			  bool attrs, bool *match);

/*
 * Takes out of `state` what changed from `before` to `after`. If later work is in the way, it
 * leaves the state as it was, and sets `*conflicts` and `*reason`. A missing version is that of a
 * directory which has no record.
 */
enum error state_reverse(const struct undo_plan *plan, struct file_state *state,
			 struct version_ref before, struct version_ref after, bool *conflicts,
			 enum conflict *reason);
