/* A request to mount, as mount.c hands it to the code that carries it out. */
#pragma once

#include "fs/cli/mount/mount_options.h"
#include "fs/runtime/mount_table.h"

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
