/*
 * A file's extended attributes as one run of bytes. Each is its name, a NUL, the size of its value
 * in four big-endian bytes, and the value. This form is stored, so it is part of the format.
 */
#pragma once

#include "store/base/buffer.h"

struct xattr {
	struct bytes name;
	struct bytes value;
};

/* Takes the first attribute off `rest`. False at the end, or at bytes that are none. */
bool xattrs_next(struct bytes *rest, struct xattr *xattr);

bool xattrs_find(struct bytes xattrs, struct bytes name, struct bytes *value);

/* Appends `xattrs` with `name` set to `*value`, or without it for NULL. ERR_NO_SPACE if too many.
 */
enum error xattrs_with(struct bytes xattrs, struct bytes name, const struct bytes *value,
		       struct buffer *out);
