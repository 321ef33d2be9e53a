/* The `sync` that comes before an unmount, and whether its failure should stop the unmount. */
#pragma once

#include "fs/runtime/mount_table.h"

struct last_sync {
	pid_t daemon; /* in the daemon's own PID namespace; 0 if it could not be asked */
	enum error error;
	bool permanent; /* the disk has failed or the daemon has ended, so waiting saves nothing */
	char reason[1024];
};

/*
 * Asks the mount to save everything, and fills in `sync`. A mount that is dead, or that denies this
 * user access, counts as synced. It may fork.
 */
enum error last_sync_run(const struct mount_entry *mount, struct last_sync *sync);

/*
 * Under --inotify, a daemon that is not root's keeps its own mount busy while it raises events.
 * This has it stop for a moment, as last_sync_run does too. It may fork.
 */
void mount_pause_inotify(const struct mount_entry *mount);
