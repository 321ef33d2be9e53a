/* Handlers for a node's attributes, and for a symlink's target. */
#include <unistd.h>

#include "fs/handlers/converted.h"
#include "fs/handlers/request.h"

static void reply_attributes(fuse_req_t request, struct node *node, enum error error)
{
	struct description description = {0};
	if (error == OK)
		error = converted_describe(node, DETAIL_EXACT, &description);
	if (error != OK)
		reply_path_error(request, error);
	else
		(void)fuse_reply_attr(request, &description.stat,
				      description.keep_attributes ? KEEP_SECONDS : 0);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
	(void)info;
	reply_attributes(request, node_of(request, id), OK);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *wanted, int fields,
		       struct fuse_file_info *info)
{
	(void)info;
	struct node *node = node_of(request, id);
	const struct caller caller = changer_of(request);
	reply_attributes(request, node,
			 node->ops->update != NULL
				 ? node->ops->update(node, &caller, wanted, fields)
				 : ERR_READ_ONLY);
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
	struct node *node = node_of(request, id);
	struct buffer target = {0};
	enum error error =
		node->ops->read_link != NULL ? node->ops->read_link(node, &target) : ERR_INVALID;
	if (error == OK && buffer_string(&target) == NULL)
		error = ERR_NO_MEMORY;
	if (error != OK)
		reply_path_error(request, error);
	else
		(void)fuse_reply_readlink(request, (const char *)target.data);
	buffer_free(&target);
}

/* The kernel sends this only to a mount that root alone can use. On others it checks by itself. */
static void on_access(fuse_req_t request, fuse_ino_t id, int mask)
{
	struct node *node = node_of(request, id);
	struct description description = {0};
	enum error error = node->ops->describe(node, DETAIL_CHEAP, &description);
	const mode_t mode = description.stat.st_mode;
	const bool runnable = S_ISDIR(mode) || (mode & (S_IXUSR | S_IXGRP | S_IXOTH)) != 0;
	if (error == OK && (mask & X_OK) != 0 && !runnable)
		error = ERR_DENIED;
	if (error == OK && (mask & W_OK) != 0 && description.read_only)
		error = ERR_READ_ONLY;
	reply_path_error(request, error);
}

void add_attribute_handlers(struct fuse_lowlevel_ops *table)
{
	table->getattr = on_getattr;
	table->setattr = on_setattr;
	table->readlink = on_readlink;
	table->access = on_access;
}
