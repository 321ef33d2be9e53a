/* The process that holds a store and serves its mount. */
#pragma once

#include "fs/cli/mount/mount_plan.h"

/*
 * Serves until the mount ends, and yields the exit status. In the background, that is in a new
 * process, and this one returns once the mount answers. A failure to mount is said on stderr, and
 * leaves no directory or store behind that was not there before.
 */
int daemon_run(const struct mount_plan *plan);
