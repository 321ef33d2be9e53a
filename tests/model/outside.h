/*
 * What commits, restores, raw changes and the ends of leases share: they change keys from outside
 * the live tree, while programs have its files open. Each is made on the mount first, and then
 * imitated in the plain directory.
 */
#pragma once

#include "tests/model/model.h"

struct outside_change {
	int64_t revision;     /* before it */
	struct image plain;   /* before it */
	struct image mounted; /* before it; empty unless a refusal is likely */
	bool named[SLOTS];    /* which slots held a file that had a name */
};

/* Takes note of the plain side alone, for a change that has happened by itself. */
struct outside_change outside_observe(const struct model *model);

/* First saves or closes the open files, if the round leaves such cases out. */
struct outside_change outside_begin(struct model *model);

/* Fails unless `path` has the bytes of the open file `plain` in some revision from `first` on. */
void expect_in_history(const char *path, int plain, int64_t first);

/* Before the imitation: all that was written to the open files in `scope` must be in a revision. */
void outside_expect_saved(struct model *model, const struct outside_change *change,
			  const char *scope);

/*
 * After an imitation that replaced files with copies. An open file whose inode number is still in
 * the tree was changed in place, so its plain slot moves to the copy.
 */
void outside_follow_inodes(struct model *model, const struct outside_change *change);

/* Each of these checks the outcome, and frees `change`. */
void outside_end(struct model *model, struct outside_change *change, const char *when);
void outside_end_refused(struct model *model, struct outside_change *change);
void outside_free(struct outside_change *change);
