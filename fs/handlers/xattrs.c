/* Handlers for extended attributes. */
#include "fs/text/xattrs.h"

#include <sys/xattr.h>

#include "fs/handlers/request.h"

static enum error xattrs_of(struct node *node, struct bytes *xattrs)
{
	*xattrs = BYTES("");
	return node->ops->get_xattrs != NULL ? node->ops->get_xattrs(node, xattrs) : OK;
}

/* An access control list that was stored and not enforced would be worse than none. */
static enum error check_name(struct bytes name)
{
	const bool known = bytes_has_prefix(name, BYTES("user.")) ||
			   bytes_has_prefix(name, BYTES("trusted.")) ||
			   bytes_has_prefix(name, BYTES("security."));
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
	enum error error = check_name(bytes_of_string(name));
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
		if (caller_of(request).uid != 0 && bytes_has_prefix(xattr.name, BYTES("trusted.")))
			continue;
		buffer_append(&names, xattr.name);
		buffer_append_byte(&names, '\0');
	}
	reply_sized(request, error != OK ? error : buffer_status(&names), buffer_bytes(&names),
		    capacity);
	buffer_free(&names);
}

/* Removes the attribute if `value` is NULL. */
static enum error change(fuse_req_t request, struct node *node, struct bytes name,
			 const struct bytes *value, int flags)
{
	const struct caller caller = changer_of(request);
	struct bytes xattrs;
	struct bytes old;
	TRY(check_name(name));
	if (node->ops->set_xattrs == NULL)
		return ERR_UNSUPPORTED;
	TRY(xattrs_of(node, &xattrs));
	const bool exists = xattrs_find(xattrs, name, &old);
	if (exists && (flags & XATTR_CREATE) != 0)
		return ERR_EXISTS;
	if (!exists && (flags & XATTR_REPLACE) != 0)
		return ERR_NO_ATTRIBUTE;

	struct buffer changed = {0};
	enum error error = xattrs_with(xattrs, name, value, &changed);
	if (error == OK)
		error = node->ops->set_xattrs(node, &caller, buffer_bytes(&changed));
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
