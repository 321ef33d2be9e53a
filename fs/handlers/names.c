/* Handlers for names: finding, forgetting, making, removing and moving them. */
#include "fs/entries/entries.h"
#include "fs/handlers/converted.h"
#include "fs/handlers/request.h"
#include "fs/runtime/heap_trim.h"
#include "fs/text/acl.h"
#include "fs/text/limits.h"
#include "fs/text/paths.h"
#include "fs/tree/tree.h"

static bool is_view(const struct node *directory, struct bytes name)
{
	return directory == directory->fs->root && name_is_special(name) &&
	       !bytes_equal(name, NAME_OF_BARE);
}

enum error entry_find(struct node *directory, const struct caller *caller, struct bytes name,
		      struct node **found)
{
	if (name.size > NAME_SIZE_MAX)
		return ERR_NAME_TOO_LONG;
	if (is_view(directory, name) || directory->ops != directory->fs->root->ops)
		TRY(tree_await_queued_closes(directory->fs->root));
	if (is_view(directory, name)) {
		tree_await_closes(directory);
		return entries_lookup(directory->fs, caller, name, found);
	}
	if (directory->ops->lookup == NULL)
		return ERR_NOT_FOUND;
	return directory->ops->lookup(directory, caller, name, found);
}

enum error entry_offer(struct node *node, struct fuse_entry_param *entry)
{
	struct description description = {0};
	TRY(converted_describe(node, DETAIL_CHEAP, &description));
	*entry = (struct fuse_entry_param){
		.ino = node_id(node),
		.attr = description.stat,
		.attr_timeout = description.keep_attributes ? KEEP_SECONDS : 0,
		.entry_timeout = description.keep_entry ? KEEP_SECONDS : 0,
	};
	if (node->lookups++ == 0) {
		node_hold(node);
		LIST_INSERT_HEAD(&node->fs->handlers->known, node, known);
	}
	return OK;
}

void entry_forget(struct node *node, uint64_t lookups)
{
	if (node->lookups == 0)
		return;
	node->lookups -= lookups < node->lookups ? lookups : node->lookups;
	if (node->lookups > 0)
		return;
	LIST_REMOVE(node, known);
	if (node->reader != NULL)
		handle_close(node->reader);
	node_release(node);
}

void handlers_forget_all(struct fs *fs)
{
	while (!LIST_EMPTY(&fs->handlers->known))
		entry_forget(LIST_FIRST(&fs->handlers->known), UINT64_MAX);
}

void reply_entry(fuse_req_t request, enum error error, struct node *node)
{
	struct fuse_entry_param entry;
	if (error != OK) {
		reply_path_error(request, error);
		return;
	}
	error = entry_offer(node, &entry);
	if (error != OK)
		reply_path_error(request, error);
	else if (fuse_reply_entry(request, &entry) != 0)
		entry_forget(node, 1);
	node_release(node);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct node *directory = node_of(request, parent);
	const struct caller caller = caller_of(request);
	struct node *found = NULL;
	const enum error error = entry_find(directory, &caller, bytes_of_string(name), &found);
	if (error == ERR_NOT_FOUND && directory->ops->cache_negative_entries)
		(void)fuse_reply_entry(request,
				       &(struct fuse_entry_param){.entry_timeout = KEEP_SECONDS});
	else
		reply_entry(request, error, found);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t lookups)
{
	entry_forget(node_of(request, id), lookups);
	memory_note_freed(fs_of(request), 1);
	fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgotten)
{
	for (size_t i = 0; i < count; i++)
		entry_forget(node_of(request, forgotten[i].ino), forgotten[i].nlookup);
	memory_note_freed(fs_of(request), count);
	fuse_reply_none(request);
}

static enum error check_changeable(const struct node *directory, const char *name, bool supported)
{
	if (strlen(name) > NAME_SIZE_MAX)
		return ERR_NAME_TOO_LONG;
	if (is_view(directory, bytes_of_string(name)))
		return ERR_NOT_PERMITTED;
	return supported ? OK : ERR_READ_ONLY;
}

/* Under --acl the kernel leaves the umask to us, since a default ACL takes its place. */
static enum error inherit_acls(fuse_req_t request, struct node *directory, mode_t *mode,
			       struct buffer *acls)
{
	struct bytes xattrs = {0};
	if (directory->ops->get_xattrs != NULL)
		TRY(directory->ops->get_xattrs(directory, &xattrs));
	return acl_inherit(xattrs, fuse_req_ctx(request)->umask, mode, acls);
}

enum error entry_make(fuse_req_t request, fuse_ino_t parent, const char *name,
		      const struct new_entry *entry, struct node **made)
{
	struct node *directory = node_of(request, parent);
	const struct caller caller = changer_of(request);
	TRY(check_changeable(directory, name, directory->ops->make != NULL));
	struct new_entry masked = *entry;
	struct buffer acls = {0};
	enum error error = directory->fs->config.acl
				   ? inherit_acls(request, directory, &masked.mode, &acls)
				   : OK;
	masked.xattrs = buffer_bytes(&acls);
	if (error == OK)
		error = directory->ops->make(directory, &caller, bytes_of_string(name), &masked,
					     made);
	buffer_free(&acls);
	return error;
}

static void make(fuse_req_t request, fuse_ino_t parent, const char *name, struct new_entry entry)
{
	struct node *made = NULL;
	const enum error error = entry_make(request, parent, name, &entry, &made);
	reply_entry(request, error, made);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		     dev_t device)
{
	make(request, parent, name, (struct new_entry){.mode = mode, .device = device});
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
	make(request, parent, name, (struct new_entry){.mode = S_IFDIR | (mode & ALLPERMS)});
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
	make(request, parent, name,
	     (struct new_entry){.mode = S_IFLNK | ACCESSPERMS, .target = bytes_of_string(target)});
}

static void remove_entry(fuse_req_t request, fuse_ino_t parent, const char *name, bool is_directory)
{
	struct node *directory = node_of(request, parent);
	const struct caller caller = changer_of(request);
	enum error error = check_changeable(directory, name, directory->ops->remove != NULL);
	if (error == OK)
		error = directory->ops->remove(directory, &caller, bytes_of_string(name),
					       is_directory);
	reply_path_error(request, error);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	remove_entry(request, parent, name, false);
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	remove_entry(request, parent, name, true);
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char *name)
{
	struct node *file = node_of(request, id);
	struct node *directory = node_of(request, parent);
	const struct caller caller = changer_of(request);
	enum error error = check_changeable(directory, name, directory->ops->link != NULL);
	if (error == OK && file->ops != directory->ops)
		error = ERR_CROSS_DEVICE;
	if (error == OK)
		error = directory->ops->link(directory, &caller, bytes_of_string(name), file);
	reply_entry(request, error, error == OK ? node_hold(file) : NULL);
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
		      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
	struct node *from = node_of(request, parent);
	struct node *to = node_of(request, new_parent);
	const struct caller caller = changer_of(request);
	enum error error = check_changeable(from, name, from->ops->remove != NULL);
	if (error == OK)
		error = check_changeable(to, new_name, to->ops->make != NULL);
	if (error == OK && (from->ops != to->ops || from->ops->rename == NULL))
		error = ERR_CROSS_DEVICE;
	if (error == OK)
		error = from->ops->rename(from, &caller, bytes_of_string(name), to,
					  bytes_of_string(new_name), flags);
	reply_path_error(request, error);
}

void add_entry_handlers(struct fuse_lowlevel_ops *table)
{
	table->lookup = on_lookup;
	table->forget = on_forget;
	table->forget_multi = on_forget_multi;
	table->mknod = on_mknod;
	table->mkdir = on_mkdir;
	table->symlink = on_symlink;
	table->unlink = on_unlink;
	table->rmdir = on_rmdir;
	table->link = on_link;
	table->rename = on_rename;
}
