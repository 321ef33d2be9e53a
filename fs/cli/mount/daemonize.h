/* The process that holds a store and serves its mount. */
#pragma once

#include "fs/cli/mount/mount_plan.h"

/*
 * Serves the mount until it ends, and returns the exit status. Without --foreground, a new process
 * serves it, and this one returns as soon as the mount answers. A failure to mount is printed on
 * stderr, and any directory or store that was created for it is removed.
 */
int daemon_run(const struct mount_plan *plan);
