/* Handlers for extended attributes, ACLs among them. */
#include "fs/text/xattrs.h"

#include <stdlib.h>
#include <sys/xattr.h>

#include "fs/handlers/request.h"
#include "fs/text/acl.h"

static enum error xattrs_of(struct node *node, struct bytes *xattrs)
{
	*xattrs = BYTES("");
	return node->ops->get_xattrs != NULL ? node->ops->get_xattrs(node, xattrs) : OK;
}

/*
 * An ACL that was shown and not enforced would be worse than none. `adopt` stores attributes of any
 * kind, so the others are hidden as well as refused.
 */
static enum error check_name(fuse_req_t request, struct bytes name)
{
	const bool known = bytes_has_prefix(name, BYTES("user.")) ||
			   bytes_has_prefix(name, BYTES("trusted.")) ||
			   bytes_has_prefix(name, BYTES("security.")) ||
			   (fs_of(request)->config.acl && acl_is_name(name));
	return known ? OK : ERR_UNSUPPORTED;
}

/* A `capacity` of 0 asks for the size alone. */
static void reply_sized(fuse_req_t request, enum error error, struct bytes answer, size_t capacity)
{
	if (error != OK)
		reply_error(request, error);
	else if (capacity == 0)
		(void)fuse_reply_xattr(request, answer.size);
	else if (answer.size > capacity)
		reply_error(request, ERR_RANGE);
	else
		(void)fuse_reply_buf(request, (const char *)answer.data, answer.size);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t capacity)
{
	struct bytes xattrs;
	struct bytes value = {0};
	enum error error = check_name(request, bytes_of_string(name));
	if (error == OK)
		error = xattrs_of(node_of(request, id), &xattrs);
	if (error == OK && !xattrs_find(xattrs, bytes_of_string(name), &value))
		error = ERR_NO_ATTRIBUTE;
	reply_sized(request, error, value, capacity);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t capacity)
{
	struct buffer names = {0};
	struct bytes xattrs;
	const enum error error = xattrs_of(node_of(request, id), &xattrs);
	for (struct xattr xattr; error == OK && xattrs_next(&xattrs, &xattr);) {
		if (check_name(request, xattr.name) != OK ||
		    (caller_of(request).uid != 0 &&
		     bytes_has_prefix(xattr.name, BYTES("trusted."))))
			continue;
		buffer_append(&names, xattr.name);
		buffer_append_byte(&names, '\0');
	}
	reply_sized(request, error != OK ? error : buffer_status(&names), buffer_bytes(&names),
		    capacity);
	buffer_free(&names);
}

/* False if /proc does not tell. */
static bool is_in_group(fuse_req_t request, gid_t group)
{
	if (caller_of(request).gid == group)
		return true;
	const int capacity = fuse_req_getgroups(request, 0, NULL);
	gid_t *groups = capacity > 0 ? calloc((size_t)capacity, sizeof *groups) : NULL;
	const int count = groups != NULL ? fuse_req_getgroups(request, capacity, groups) : 0;
	bool found = false;
	for (int i = 0; i < count && i < capacity; i++)
		found |= groups[i] == group;
	free(groups);
	return found;
}

/* Setting an access ACL is a chmod too. Sets `*acl` to NULL if the mode says all that it does. */
static enum error mode_after(fuse_req_t request, struct node *node, const struct bytes **acl,
			     mode_t *mode)
{
	struct description description = {0};
	bool is_extended;
	TRY(node->ops->describe(node, DETAIL_CHEAP, &description));
	*mode = description.stat.st_mode;
	TRY(acl_to_mode(**acl, mode, &is_extended));
	if (!is_extended)
		*acl = NULL;
	if ((*mode & S_ISGID) != 0 && caller_of(request).uid != 0 &&
	    !is_in_group(request, description.stat.st_gid))
		*mode &= ~(mode_t)S_ISGID;
	return OK;
}

/* Removes the attribute if `value` is NULL. */
static enum error change(fuse_req_t request, struct node *node, struct bytes name,
			 const struct bytes *value, int flags)
{
	const struct caller caller = changer_of(request);
	struct bytes xattrs;
	struct bytes old;
	TRY(check_name(request, name));
	if (node->ops->set_xattrs == NULL)
		return ERR_UNSUPPORTED;
	mode_t mode = 0;
	if (value != NULL && bytes_equal(name, ACL_ACCESS_NAME))
		TRY(mode_after(request, node, &value, &mode));
	TRY(xattrs_of(node, &xattrs));
	const bool exists = xattrs_find(xattrs, name, &old);
	/* As on ext4, removing an ACL that is not there succeeds. */
	if (acl_is_name(name) && !exists && value == NULL && mode == 0)
		return OK;
	if (exists && (flags & XATTR_CREATE) != 0)
		return ERR_EXISTS;
	if (!exists && (flags & XATTR_REPLACE) != 0)
		return ERR_NO_ATTRIBUTE;

	struct buffer changed = {0};
	enum error error = xattrs_with(xattrs, name, value, &changed);
	if (error == OK)
		error = node->ops->set_xattrs(node, &caller, buffer_bytes(&changed), mode);
	buffer_free(&changed);
	return error;
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *data,
			size_t size, int flags)
{
	const struct bytes value = bytes_of(data, size);
	reply_error(request,
		    change(request, node_of(request, id), bytes_of_string(name), &value, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
	reply_error(request, change(request, node_of(request, id), bytes_of_string(name), NULL,
				    XATTR_REPLACE));
}

void add_xattr_handlers(struct fuse_lowlevel_ops *table)
{
	table->getxattr = on_getxattr;
	table->listxattr = on_listxattr;
	table->setxattr = on_setxattr;
	table->removexattr = on_removexattr;
}
