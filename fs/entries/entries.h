/* The @ entries of the root directory, as the handlers and the daemon see them. */
#pragma once

#include "fs/runtime/node.h"

/* These run each entry's `start` before the first request, and its `stop` after the last. */
enum error entries_start(struct fs *fs);
void entries_stop(struct fs *fs);

/* Finds a special name other than @bare. ERR_DENIED for anyone but the mount's owner and root. */
enum error entries_lookup(struct fs *fs, const struct caller *caller, struct bytes name,
			  struct node **found);
void entries_list(struct listing *listing);
