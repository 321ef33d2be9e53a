/*
 * POSIX ACLs, in the form that Linux gives them as extended attributes. The kernel enforces them.
 * A file system keeps a file's access ACL and its mode in step, and hands default ACLs down.
 */
#pragma once

#include <sys/types.h>

#include "store/base/buffer.h"

/* Each has a NUL after it. */
#define ACL_ACCESS_NAME BYTES("system.posix_acl_access")
#define ACL_DEFAULT_NAME BYTES("system.posix_acl_default")

static inline bool acl_is_name(struct bytes name)
{
	return bytes_equal(name, ACL_ACCESS_NAME) || bytes_equal(name, ACL_DEFAULT_NAME);
}

/*
 * Sets the permission bits of `*mode` to those of an access ACL. If the mode then says all that the
 * ACL does, `*is_extended` is false and the ACL is not to be stored. ERR_INVALID if it is
 * malformed.
 */
enum error acl_to_mode(struct bytes acl, mode_t *mode, bool *is_extended);

/* For a chmod: appends a copy of a file's `xattrs` in which the access ACL, if any, has `mode`. */
enum error acl_follow_mode(struct bytes xattrs, mode_t mode, struct buffer *out);

/*
 * For a new file in a directory that has `directory_xattrs`: appends the file's ACLs to `xattrs`,
 * and limits `*mode` by the default ACL, or by `umask` if there is none.
 */
enum error acl_inherit(struct bytes directory_xattrs, mode_t umask, mode_t *mode,
		       struct buffer *xattrs);
