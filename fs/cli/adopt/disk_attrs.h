/* The attributes of a plain file on a disk: reading its extended ones, and setting them all. */
#pragma once

#include "fs/cli/originals/walk.h"
#include "store/record.h"

/*
 * Replaces `xattrs` with those of a file, in their stored form. `file` is a descriptor of it, or
 * -1. ERR_NOT_FOUND if the file has gone.
 */
enum error disk_xattrs_read(const struct original *original, int file, struct buffer *xattrs);

/* Whether it has that type, mode, owner, mtime and extended attributes. */
bool disk_attrs_match(const struct original *original, const struct file_attrs *attrs);

/*
 * Gives a file all its attributes but the ctime; `file` may be an O_PATH descriptor. If the disk or
 * the user's rights refuse one, it sets the others, gives nobody more access than `attrs` does, and
 * appends the reason to `refusal`.
 */
enum error disk_attrs_set(int file, const struct file_attrs *attrs, struct buffer *refusal);

/* As fchmod, also for an O_PATH descriptor. */
enum error disk_mode_set(int file, mode_t mode);

static inline bool time_is_same(struct timespec a, struct timespec b)
{
	return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}
