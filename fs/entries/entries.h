/* The @ entries of the root directory, as the handlers and the daemon see them. */
#pragma once

#include "fs/runtime/node.h"

/* These run each entry's `start` before the first request, and its `stop` after the last. */
enum error entries_start(struct fs *fs);
void entries_stop(struct fs *fs);

/* Finds a special name other than @bare. ERR_DENIED if it is closed to the caller. */
enum error entries_lookup(struct fs *fs, const struct caller *caller, struct bytes name,
			  struct node **found);

/* Lists those that are open to the caller. */
void entries_list(const struct fs *fs, const struct caller *caller, struct listing *listing);
