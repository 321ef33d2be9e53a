/* Clearing originals out of an ejected tree's way, without losing one that the store lacks. */
#pragma once

#include "fs/cli/originals/manifest.h"

struct pruning {
	const struct manifest *known;
	struct buffer *path;	/* of the entry; after a failure, of the one that failed */
	const char *mountpoint; /* for a line about each thing that stays; NULL for none */
};

/*
 * Removes the entry if the manifest vouches for it. From a directory that the manifest lists, it
 * removes what it can, and then the directory itself if that is empty.
 */
enum error prune(const struct pruning *pruning, int directory, const char *name);

/*
 * Renames an entry to NAME.revfs-hidden, with a number if that is taken. One that has gone
 * is OK.
 */
enum error set_aside(int directory, const char *name);

/*
 * Opens a directory with O_PATH, and lets its owner change it. It takes away whatever permissions
 * `mode` does not give to others.
 */
enum error open_to_change(int above, const char *name, mode_t mode, int *directory);
