/* The kernel's table of revfs mounts, and what can be done to one from outside. */
#pragma once

#include "fs/runtime/mount_table.h"

/*
 * Makes `path` absolute and free of symlinks, as the table has it. Unlike realpath it takes a path
 * whose end does not exist yet, and a mountpoint whose daemon is dead.
 */
enum error path_resolve(const char *path, char resolved[PATH_MAX]);

/* Whether `path` is `directory` or lies below it. Both are resolved. */
bool path_is_within(const char *path, const char *directory);

enum mount_match {
	MOUNT_AT,	/* the one whose root the path leads to */
	MOUNT_AROUND,	/* the one that the path leads into */
	MOUNT_OF_STORE, /* the newest one of that store */
};

/* `path` is resolved. Sends no mount a request. ERR_NOT_FOUND if there is none. */
enum error mount_find(enum mount_match match, const char *path, struct mount_entry *entry);

enum mount_health {
	MOUNT_ALIVE,
	MOUNT_DEAD,
	MOUNT_SILENT, /* its daemon is stopped or stuck, or the path does not lead to it */
};

/* Asks the daemon, for a few seconds at most. It forks. */
enum mount_health mount_probe(const char *mountpoint);

/* Takes off the dead revfs mount there, even if it is in use. ERR_BUSY if it is not dead. */
enum error mount_clear_dead(const char *mountpoint);
