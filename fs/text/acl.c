/*
 * An ACL is a version number, and then entries of a tag, permissions and an ID; all
 * little-endian.
 */
#include "fs/text/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>

#include "fs/text/xattrs.h"

#define HEADER_SIZE sizeof(struct posix_acl_xattr_header)
#define ENTRY_SIZE sizeof(struct posix_acl_xattr_entry)
#define PERMISSIONS_AT offsetof(struct posix_acl_xattr_entry, e_perm)

/* Where an ACL has the permissions that a mode shows: for others, the group and the owner. */
struct classes {
	size_t at[3];
	bool is_extended;
};

static bool find_classes(struct bytes acl, struct classes *classes)
{
	struct posix_acl_xattr_header header;
	size_t mask_at = 0;
	*classes = (struct classes){0};
	if (acl.size < HEADER_SIZE || (acl.size - HEADER_SIZE) % ENTRY_SIZE != 0)
		return false;
	memcpy(&header, acl.data, sizeof header);
	for (size_t at = HEADER_SIZE; at < acl.size; at += ENTRY_SIZE) {
		struct posix_acl_xattr_entry entry;
		memcpy(&entry, acl.data + at, sizeof entry);
		const uint16_t tag = le16toh(entry.e_tag);
		if (tag == ACL_OTHER)
			classes->at[0] = at + PERMISSIONS_AT;
		else if (tag == ACL_GROUP_OBJ)
			classes->at[1] = at + PERMISSIONS_AT;
		else if (tag == ACL_USER_OBJ)
			classes->at[2] = at + PERMISSIONS_AT;
		else
			classes->is_extended = true;
		if (tag == ACL_MASK)
			mask_at = at + PERMISSIONS_AT;
	}
	if (mask_at != 0)
		classes->at[1] = mask_at;
	return le32toh(header.a_version) == POSIX_ACL_XATTR_VERSION && classes->at[0] != 0 &&
	       classes->at[1] != 0 && classes->at[2] != 0;
}

enum error acl_to_mode(struct bytes acl, mode_t *mode, bool *is_extended)
{
	struct classes classes;
	if (!find_classes(acl, &classes))
		return ERR_INVALID;
	*mode &= ~(mode_t)ACCESSPERMS;
	for (size_t i = 0; i < COUNT_OF(classes.at); i++)
		*mode |= (mode_t)(acl.data[classes.at[i]] & S_IRWXO) << 3 * i;
	*is_extended = classes.is_extended;
	return OK;
}

/* Gives the ACL at the end of `out` that mode. A malformed one stays, and the kernel refuses it. */
static void set_mode_of_last(struct buffer *out, size_t size, mode_t mode)
{
	struct classes classes;
	if (out->failed ||
	    !find_classes(bytes_after(buffer_bytes(out), out->size - size), &classes))
		return;
	for (size_t i = 0; i < COUNT_OF(classes.at); i++)
		out->data[out->size - size + classes.at[i]] = mode >> 3 * i & S_IRWXO;
}

enum error acl_follow_mode(struct bytes xattrs, mode_t mode, struct buffer *out)
{
	for (struct xattr xattr; xattrs_next(&xattrs, &xattr);) {
		xattrs_append(xattr, out);
		if (bytes_equal(xattr.name, ACL_ACCESS_NAME))
			set_mode_of_last(out, xattr.value.size, mode);
	}
	return buffer_status(out);
}

enum error acl_inherit(struct bytes directory_xattrs, mode_t umask, mode_t *mode,
		       struct buffer *xattrs)
{
	struct bytes acl;
	mode_t allowed = ~(mode_t)0;
	bool is_extended;
	if (S_ISLNK(*mode))
		return OK;
	if (!xattrs_find(directory_xattrs, ACL_DEFAULT_NAME, &acl)) {
		*mode &= ~(umask & ACCESSPERMS);
		return OK;
	}
	TRY(acl_to_mode(acl, &allowed, &is_extended));
	*mode &= allowed;
	if (is_extended) {
		xattrs_append((struct xattr){ACL_ACCESS_NAME, acl}, xattrs);
		set_mode_of_last(xattrs, acl.size, *mode);
	}
	if (S_ISDIR(*mode))
		xattrs_append((struct xattr){ACL_DEFAULT_NAME, acl}, xattrs);
	return buffer_status(xattrs);
}
