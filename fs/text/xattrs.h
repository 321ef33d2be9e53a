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

/* Takes the first attribute off `rest`. False at the end, or if the bytes are malformed. */
bool xattrs_next(struct bytes *rest, struct xattr *xattr);

bool xattrs_find(struct bytes xattrs, struct bytes name, struct bytes *value);

void xattrs_append(struct xattr xattr, struct buffer *out);

/*
 * Appends a copy of `xattrs` in which `name` is set to `*value`, or is removed if `value` is NULL.
 * ERR_NO_SPACE if the result would exceed XATTRS_SIZE_MAX.
 */
enum error xattrs_with(struct bytes xattrs, struct bytes name, const struct bytes *value,
		       struct buffer *out);
