/* A file's extended attributes as one run of bytes. */
#include "fs/text/xattrs.h"

#include "fs/text/limits.h"

bool xattrs_next(struct bytes *rest, struct xattr *xattr)
{
	const size_t name_size = bytes_find(*rest, '\0');
	const size_t head_size = name_size + 1 + sizeof(uint32_t);
	uint32_t size;
	if (rest->size < head_size)
		return false;
	memcpy(&size, rest->data + name_size + 1, sizeof size);
	size = be32toh(size);
	if (size > rest->size - head_size)
		return false;
	*xattr = (struct xattr){bytes_of(rest->data, name_size),
				bytes_of(rest->data + head_size, size)};
	*rest = bytes_after(*rest, head_size + size);
	return true;
}

bool xattrs_find(struct bytes xattrs, struct bytes name, struct bytes *value)
{
	for (struct xattr xattr; xattrs_next(&xattrs, &xattr);) {
		if (bytes_equal(xattr.name, name)) {
			*value = xattr.value;
			return true;
		}
	}
	return false;
}

void xattrs_append(struct xattr xattr, struct buffer *out)
{
	const uint32_t size = htobe32((uint32_t)xattr.value.size);
	buffer_append(out, xattr.name);
	buffer_append_byte(out, '\0');
	buffer_append(out, bytes_of(&size, sizeof size));
	buffer_append(out, xattr.value);
}

enum error xattrs_with(struct bytes xattrs, struct bytes name, const struct bytes *value,
		       struct buffer *out)
{
	for (struct xattr xattr; xattrs_next(&xattrs, &xattr);)
		if (!bytes_equal(xattr.name, name))
			xattrs_append(xattr, out);
	if (value != NULL)
		xattrs_append((struct xattr){name, *value}, out);
	TRY(buffer_status(out));
	return out->size <= XATTRS_SIZE_MAX ? OK : ERR_NO_SPACE;
}
