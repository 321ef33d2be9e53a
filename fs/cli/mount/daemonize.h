/* The process that holds a store and serves its mount. */
#pragma once

#include "fs/cli/mount/mount_options.h"
#include "fs/cli/mount/mount_probe.h"

enum source_kind {
	SOURCE_DIRECTORY,
	SOURCE_MEMORY,
	SOURCE_SNAPSHOT, /* of etcd */
};

/* A request to mount that has passed every check that changes nothing. */
struct mount_plan {
	struct mount_options options;
	enum source_kind kind;
	struct mount_entry paths;
};

/*
 * Serves until the mount ends, and yields the exit status. In the background, that is in a new
 * process, and this one returns once the mount answers. A failure to mount is said on stderr, and
 * leaves no directory or store behind that was not there before.
 */
int daemon_run(const struct mount_plan *plan);
