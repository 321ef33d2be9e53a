/* A request to mount, as mount.c hands it to the code that carries it out. */
#pragma once

#include "fs/cli/mount/mount_options.h"
#include "fs/runtime/mount_table.h"

enum source_kind {
	SOURCE_DIRECTORY,
	SOURCE_MEMORY,
	SOURCE_SNAPSHOT, /* of etcd */
};

/* What `adopt` does in the daemon's process on the way to a mount. A failure cancels the mount. */
struct mount_hooks {
	/* The store is open. `beneath` is the mountpoint, and stays open. It may change the
	 * options. */
	enum error (*opened)(struct mount_hooks *hooks, struct mvcc *mvcc, int beneath);
	enum error (*covered)(struct mount_hooks *hooks); /* as in struct fs_config */
	void (*ready)(struct mount_hooks *hooks);	  /* the last chance to print */
};

/* A request to mount that has passed every check that changes nothing. */
struct mount_plan {
	struct mount_options options;
	enum source_kind kind;
	struct mount_entry paths;
	struct mount_hooks *hooks; /* or NULL */
};

/* Makes those checks on the options, and fills in the kind and the paths. */
enum error mount_plan_check(struct mount_plan *plan);

/* Whether this user may use --allow-other. */
enum error mount_check_allow_other(void);
