/* Choosing what an undo reverses. Needs no lock. */
#pragma once

#include "fs/history/action_walk.h"

/* Zero it, and set up the walk with its paths. */
struct choice {
	struct action_walk walk; /* its effect is what is chosen */
	struct undo_target target;
	bool leaves_start; /* a range takes all of an action except its first revision */

	struct buffer undos; /* the struct undo_seen that are in force */
	struct row row;
	struct action_row maker;
};

/*
 * Chooses the next older action that history shows, and that is neither an undo nor undone. The
 * changes that are undone already are left out of it. ERR_NOT_FOUND if there is none.
 */
enum error choose_next(struct choice *choice);

/* These two fail with ERR_NOT_FOUND if it changed nothing in the paths. */
enum error choose_action(struct choice *choice, int64_t revision);
enum error choose_range(struct choice *choice, int64_t after, int64_t last);

void choice_free(struct choice *choice);
