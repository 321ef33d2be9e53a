/* Handlers that answer the daemon's own calls with success, and change nothing. */
#include "fs/handlers/own_calls.h"

#include <stdlib.h>

#include "fs/handlers/request.h"

struct stand_in {
	struct node node;
	mode_t mode;
};

static void destroy_stand_in(struct node *node)
{
	free(CONTAINER_OF(node, struct stand_in, node));
}

static enum error describe_stand_in(struct node *node, enum detail detail,
				    struct description *description)
{
	(void)detail;
	description->stat = (struct stat){
		.st_ino = node_id(node),
		.st_mode = CONTAINER_OF(node, struct stand_in, node)->mode,
		.st_uid = node->fs->uid,
		.st_gid = node->fs->gid,
	};
	return OK;
}

struct node *stand_in_new(struct fs *fs, bool is_directory)
{
	static const struct node_ops ops = {.destroy = destroy_stand_in,
					    .describe = describe_stand_in};
	struct stand_in *stand_in = malloc(sizeof *stand_in);
	if (stand_in == NULL)
		return NULL;
	node_init(&stand_in->node, &ops, fs);
	stand_in->mode = is_directory ? S_IFDIR : S_IFREG;
	return &stand_in->node;
}

static struct own_calls *calls_of(fuse_req_t request)
{
	return &fs_of(request)->handlers->own_calls;
}

static bool is_own(fuse_req_t request)
{
	const pid_t thread = calls_of(request)->thread;
	return thread != 0 && caller_of(request).thread == thread;
}

static bool is_former(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const struct former_name *former = &calls_of(request)->former;
	return is_own(request) && former->directory == node_of(request, parent) &&
	       bytes_equal(former->name, bytes_of_string(name));
}

/* The kernel takes a link off at the unlink, and ends the file's watches if that was the last. */
static void reply_former(fuse_req_t request, struct node *node)
{
	struct fuse_entry_param entry;
	const enum error error = node != NULL ? entry_offer(node, &entry) : ERR_NOT_FOUND;
	if (error != OK) {
		reply_error(request, error);
		return;
	}
	entry.attr.st_nlink++;
	entry.attr_timeout = entry.entry_timeout = 0;
	if (fuse_reply_entry(request, &entry) != 0)
		entry_forget(node, 1);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct own_calls *calls = calls_of(request);
	if (!is_former(request, parent, name)) {
		calls->plain.lookup(request, parent, name);
		return;
	}
	calls->former.was_given = true;
	reply_former(request, calls->former.node);
}

/* Replies with what has the name already, as if it had just been made. */
static void reply_made(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t type)
{
	const struct caller caller = caller_of(request);
	struct description description = {0};
	struct node *found = NULL;
	enum error error =
		entry_find(node_of(request, parent), &caller, bytes_of_string(name), &found);
	if (error == OK)
		error = found->ops->describe(found, DETAIL_CHEAP, &description);
	if (error == OK && (description.stat.st_mode & S_IFMT) != type)
		error = ERR_NOT_FOUND;
	if (error != OK)
		node_release(found);
	reply_entry(request, error, error == OK ? found : NULL);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		     dev_t device)
{
	if (is_own(request))
		reply_made(request, parent, name, mode & S_IFMT);
	else
		calls_of(request)->plain.mknod(request, parent, name, mode, device);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
	if (is_own(request))
		reply_made(request, parent, name, S_IFDIR);
	else
		calls_of(request)->plain.mkdir(request, parent, name, mode);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
	if (is_own(request))
		reply_made(request, parent, name, S_IFLNK);
	else
		calls_of(request)->plain.symlink(request, target, parent, name);
}

/* If the kernel took the name from its cache, it would count a file that exists as deleted. */
static void reply_removed(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	const bool is_gone =
		is_former(request, parent, name) && calls_of(request)->former.was_given;
	reply_error(request, is_gone ? OK : ERR_BUSY);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	if (is_own(request))
		reply_removed(request, parent, name);
	else
		calls_of(request)->plain.unlink(request, parent, name);
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	if (is_own(request))
		reply_removed(request, parent, name);
	else
		calls_of(request)->plain.rmdir(request, parent, name);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *wanted, int fields,
		       struct fuse_file_info *info)
{
	if (is_own(request))
		calls_of(request)->plain.getattr(request, id, info);
	else
		calls_of(request)->plain.setattr(request, id, wanted, fields, info);
}

static enum error release_idle(struct handle *handle)
{
	free(handle);
	return OK;
}

/* The file does not learn of this writer, so no save waits for it or comes of it. */
static void open_idle(fuse_req_t request, struct node *node, struct fuse_file_info *info)
{
	static const struct handle_ops ops = {.release = release_idle};
	struct handle *handle = malloc(sizeof *handle);
	if (handle == NULL) {
		reply_error(request, ERR_NO_MEMORY);
		return;
	}
	*handle = (struct handle){.ops = &ops, .keep_cache = true};
	handle_adopt(handle, node, info);
	if (fuse_reply_open(request, info) != 0)
		handle_close(handle);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
	if (is_own(request))
		open_idle(request, node_of(request, id), info);
	else
		calls_of(request)->plain.open(request, id, info);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
	calls_of(request)->recognized |= is_own(request);
	calls_of(request)->plain.statfs(request, id);
}

void add_own_call_handlers(struct own_calls *calls, struct fuse_lowlevel_ops *table)
{
	calls->plain = *table;
	table->lookup = on_lookup;
	table->mknod = on_mknod;
	table->mkdir = on_mkdir;
	table->symlink = on_symlink;
	table->unlink = on_unlink;
	table->rmdir = on_rmdir;
	table->setattr = on_setattr;
	table->open = on_open;
	table->statfs = on_statfs;
}
