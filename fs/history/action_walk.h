/*
 * Iterates over the actions that changed some paths, newest first. When a path turns out to have
 * been renamed, its earlier name is followed too, back to where the file was made. Needs no lock.
 */
#pragma once

#include "fs/history/effect.h"

/* Set the first three, and zero the rest. */
struct action_walk {
	const struct fs *fs;
	int64_t after; /* only actions with a change in the paths after this revision */
	int64_t until; /* and no later than this one */

	/* These describe the action that it stands on. */
	struct action_row action;
	int64_t time_ms;      /* of its last revision */
	bool is_cut;	      /* its start is compacted, so the effect is that of the rest */
	struct effect effect; /* once action_walk_compute has been called */

	bool ended;
	int64_t compacted; /* if compaction ended it, the oldest kept revision; else 0 */

	/* Private to action_walk.c. */
	struct renames renames;
	struct buffer trails; /* pointers */
	struct buffer scopes; /* pointers to their scopes */
	struct buffer met;    /* the first revisions of actions that may be met again */
};

/* Call it once, before all else. The paths are from the root, and none means the whole tree. */
enum error action_walk_add_paths(struct action_walk *walk, const struct bytes *paths, size_t count);
void action_walk_free(struct action_walk *walk);

/* Does a bounded amount of work, and sets `*found` if that has brought it to the next action. */
enum error action_walk_step(struct action_walk *walk, bool *found);

/* Computes the effect of the action within the paths, and follows the renames in it. */
enum error action_walk_compute(struct action_walk *walk);

/* Computes the effect of any extent within the paths, and follows nothing. */
enum error action_walk_compute_extent(struct action_walk *walk, struct extent extent);

bool action_walk_is_whole_tree(const struct action_walk *walk);

/* Whether a key lies within the paths. */
bool action_walk_holds(const struct action_walk *walk, struct bytes key);

/* Whether it is an editor's scratch file, which no path names by itself. */
bool action_walk_is_scratch(const struct action_walk *walk, struct bytes key);

/*
 * Sets `shown` on the changes that a person is told of, and counts them. A rename is shown as its
 * target, and what a directory carried along unchanged is not shown.
 */
enum error action_walk_choose_shown(struct action_walk *walk, bool with_scratch, uint64_t *count);
