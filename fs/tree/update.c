/*
 * Changing attributes and sizes. A file that is open for writing keeps the change for its save,
 * unless it is one of permissions and other users can read history.
 */
#include "fs/text/acl.h"
#include "fs/text/xattrs.h"
#include "fs/tree/directory.h"
#include "fs/tree/open_file.h"
#include "fs/tree/refresh.h"
#include "fs/tree/save.h"
#include "fs/tree/write_ops.h"
#include "store/base/clock.h"

#define TIME_FIELDS (FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_MTIME)
#define NOW_FIELDS (FUSE_SET_ATTR_ATIME_NOW | FUSE_SET_ATTR_MTIME_NOW)

struct update {
	struct inode *inode;
	const struct stat *wanted;
	int fields;
	const struct bytes *xattrs;
};

/* Also on a mount without --acl, so that a later one with it does not find the ACL out of date. */
static enum error set_with_acl(struct inode *inode, struct file_attrs attrs)
{
	struct buffer xattrs = {0};
	enum error error = acl_follow_mode(attrs.xattrs, attrs.mode, &xattrs);
	attrs.xattrs = buffer_bytes(&xattrs);
	if (error == OK)
		error = inode_set_attrs(inode, &attrs);
	buffer_free(&xattrs);
	return error;
}

static enum error set_attrs(const struct update *update)
{
	struct inode *inode = update->inode;
	const struct stat *wanted = update->wanted;
	const int fields = update->fields;
	const struct timespec now = clock_now(CLOCK_REALTIME);
	struct file_attrs attrs = inode->attrs;
	if (fields & FUSE_SET_ATTR_MODE)
		attrs.mode = (attrs.mode & S_IFMT) | (wanted->st_mode & ALLPERMS);
	if (fields & FUSE_SET_ATTR_UID)
		attrs.uid = wanted->st_uid;
	if (fields & FUSE_SET_ATTR_GID)
		attrs.gid = wanted->st_gid;
	if (fields & FUSE_SET_ATTR_ATIME)
		attrs.atime = fields & FUSE_SET_ATTR_ATIME_NOW ? now : wanted->st_atim;
	if (fields & FUSE_SET_ATTR_MTIME)
		attrs.mtime = fields & FUSE_SET_ATTR_MTIME_NOW ? now : wanted->st_mtim;
	if (update->xattrs != NULL)
		attrs.xattrs = *update->xattrs;
	attrs.ctime = now;
	TRY((fields & FUSE_SET_ATTR_MODE) != 0 ? set_with_acl(inode, attrs)
					       : inode_set_attrs(inode, &attrs));
	if ((fields & TIME_FIELDS) != 0 && (fields & FUSE_SET_ATTR_SIZE) == 0)
		inode->automatic_times = (fields & NOW_FIELDS) == NOW_FIELDS;
	return OK;
}

static enum error save_now(struct edit *edit, struct inode *inode)
{
	if (inode_is_directory(inode)) {
		edit_keep_times_above(edit, inode);
		edit_put_directory(edit, inode, false);
	} else {
		edit_put_file(edit, inode);
	}
	return edit_commit(edit);
}

static bool resizes(const struct update *update)
{
	return (update->fields & FUSE_SET_ATTR_SIZE) != 0;
}

static enum error change_for_later(struct open_file *file, const struct update *update,
				   struct author author)
{
	if (resizes(update))
		TRY(file_resize(file, (uint64_t)update->wanted->st_size, author));
	else
		TRY(file_claim_space(file, content_size(file->content),
				     update->xattrs != NULL ? update->xattrs->size
							    : file->inode->attrs.xattrs.size));
	const enum error error = set_attrs(update);
	file_mark_changed(file, UNSAVED_ATTRIBUTES, author);
	file->written = true;
	return error;
}

static enum error change_and_save(struct edit *edit, const struct update *update)
{
	struct inode *inode = update->inode;
	struct open_file *file = inode->open;
	if (file != NULL && (file->writers > 0 || file->unsaved != UNSAVED_NOTHING))
		return change_for_later(file, update, edit->author);
	if (!edit_preserve(edit, inode))
		return edit->error;
	if (file != NULL && resizes(update)) {
		/* Shrinking must work on a full store, and growing claims its own space. */
		edit->admitted = true;
		TRY(file_resize(file, (uint64_t)update->wanted->st_size, edit->author));
	}
	enum error error = set_attrs(update);
	if (error == OK && inode_is_attached(inode)) {
		error = save_now(edit, inode);
	} else if (error == OK) {
		if (file != NULL)
			file_abandon_changes(file);
		error = edit_commit(edit);
	}
	if (error != OK && resizes(update))
		TRY(inode_revert(inode));
	return error;
}

static enum error apply_update(struct edit *edit, void *context)
{
	const struct update *update = context;
	struct inode *inode = update->inode;
	const bool has_no_key = inode == edit->tree->root
					? edit->tree->fs->config.prefix.size == 0
					: inode->names != NULL && inode->names->role == ROLE_BARE;
	if (has_no_key)
		return ERR_NOT_PERMITTED;
	if (inode_is_directory(inode))
		TRY(directory_summarize(inode));
	if (!resizes(update))
		return change_and_save(edit, update);

	struct open_file *file;
	TRY(file_hold(inode, false, &file));
	const enum error error = change_and_save(edit, update);
	file_release(file);
	return error;
}

static struct bytes access_acl(struct bytes xattrs)
{
	struct bytes acl;
	return xattrs_find(xattrs, ACL_ACCESS_NAME, &acl) ? acl : BYTES("");
}

static bool changes_permissions(const struct update *update)
{
	const struct file_attrs *attrs = &update->inode->attrs;
	const struct stat *wanted = update->wanted;
	const int fields = update->fields;
	return ((fields & FUSE_SET_ATTR_MODE) != 0 &&
		((wanted->st_mode ^ attrs->mode) & ALLPERMS) != 0) ||
	       ((fields & FUSE_SET_ATTR_UID) != 0 && wanted->st_uid != attrs->uid) ||
	       ((fields & FUSE_SET_ATTR_GID) != 0 && wanted->st_gid != attrs->gid) ||
	       (update->xattrs != NULL &&
		!bytes_equal(access_acl(*update->xattrs), access_acl(attrs->xattrs)));
}

/* A file that has never been saved is in no snapshot. */
static enum error save_if_open(struct inode *inode)
{
	struct open_file *file;
	if (inode->open == NULL || inode->revision == 0 || !inode_is_attached(inode))
		return OK;
	TRY(file_hold(inode, false, &file));
	const enum error error = file_save(file);
	file_release(file);
	return error;
}

static enum error run_update(struct update *update, const struct caller *caller)
{
	struct inode *inode = update->inode;
	const bool guards_history = tree_shares_history(inode->tree) && changes_permissions(update);
	if (guards_history && inode_is_directory(inode))
		TRY(directory_save_open_files(inode));
	TRY(tree_edit_within((struct edit_scope){.inode = inode}, caller_author(caller),
			     apply_update, update));
	return guards_history ? save_if_open(inode) : OK;
}

enum error inode_update(struct node *node, const struct caller *caller, const struct stat *wanted,
			int fields)
{
	struct update update = {.inode = inode_of(node), .wanted = wanted, .fields = fields};
	return run_update(&update, caller);
}

enum error inode_set_xattrs(struct node *node, const struct caller *caller, struct bytes xattrs,
			    mode_t mode)
{
	const struct stat wanted = {.st_mode = mode};
	struct update update = {.inode = inode_of(node),
				.wanted = &wanted,
				.fields = mode != 0 ? FUSE_SET_ATTR_MODE : 0,
				.xattrs = &xattrs};
	return run_update(&update, caller);
}
