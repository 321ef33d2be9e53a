/* Finding the revfs mount that a path belongs to, even if its daemon is dead. */
#pragma once

#include "fs/runtime/mount_table.h"

/*
 * Makes `path` absolute and free of symlinks, which is the form that the mount table uses. Unlike
 * realpath, it accepts a path whose last components do not exist yet, and a mountpoint whose daemon
 * is dead.
 */
enum error path_resolve(const char *path, char resolved[PATH_MAX]);

/* Whether `path` is `directory` or lies below it. Both must come from path_resolve. */
bool path_is_within(const char *path, const char *directory);

enum mount_match {
	MOUNT_AT,	/* the mount whose mountpoint is the path */
	MOUNT_AROUND,	/* the mount that contains the path */
	MOUNT_OF_STORE, /* the newest mount of the store at the path */
};

/*
 * Finds a revfs mount in the kernel's mount table, without sending a request to any daemon. `path`
 * must come from path_resolve. ERR_NOT_FOUND if no mount matches.
 */
enum error mount_find(enum mount_match match, const char *path, struct mount_entry *entry);
