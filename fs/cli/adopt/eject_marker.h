/*
 * The file `.revfs-eject`, in a directory that is being ejected. It is written before the unmount
 * and removed last, and tells a later run which tree the directory is to get.
 */
#pragma once

#include <limits.h>

#include "store/base/buffer.h"

#define EJECT_MARKER ".revfs-eject"

struct eject_job {
	char store[PATH_MAX];
	struct buffer prefix;
	int64_t revision; /* of a mount with --rev, or 0 */
};

/* Blocks until it is on disk. It replaces a marker, but no other file of that name. */
enum error eject_marker_write(int directory, const struct eject_job *job);

/* ERR_NOT_FOUND unless a whole marker of this user is there. */
enum error eject_marker_read(int directory, struct eject_job *job);

/* ERR_BUSY if another eject is at work there. Closing `*lock` ends the lock. */
enum error eject_marker_lock(int directory, int *lock);

bool eject_marker_is_in(int directory);
enum error eject_marker_remove(int directory);
