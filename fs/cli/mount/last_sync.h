/* The `sync` that comes before an unmount, and what its failure means for that. */
#pragma once

#include "fs/runtime/mount_table.h"

struct last_sync {
	pid_t daemon; /* as the daemon knows itself; 0 if it could not be asked */
	enum error error;
	bool permanent; /* the disk has failed or the daemon has ended, so waiting saves nothing */
	char reason[1024];
};

/* A mount that is dead, or does not let this user in, counts as synced. It may fork. */
enum error last_sync_run(const struct mount_entry *mount, struct last_sync *sync);
