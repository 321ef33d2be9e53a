/* Finding the revfs mount that a path belongs to, even if its daemon is dead. */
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
