/* Making names: for new files of every kind, and further ones for a file that exists. */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/text/limits.h"
#include "fs/tree/directory.h"
#include "fs/tree/file_id.h"
#include "fs/tree/lookup.h"
#include "fs/tree/open_file.h"
#include "fs/tree/write_ops.h"
#include "store/base/clock.h"

struct making {
	struct inode *directory;
	struct bytes encoded;
	const struct caller *caller;
	const struct new_entry *entry;
	struct inode *inode; /* the one made, or the one to link */
};

enum error name_for_entry(struct inode *directory, struct bytes encoded, struct name **name)
{
	if (!inode_is_attached(directory))
		return ERR_NOT_FOUND;
	const enum error error = name_new(directory, encoded, name);
	return error == ERR_NOT_FOUND ? ERR_INVALID : error;
}

static enum error check_free(struct edit *edit, const struct name *name, bool for_directory)
{
	if (name_find(name->directory, name_encoded(name)) != NULL)
		return ERR_EXISTS;
	struct entry entry = {0};
	enum error error = entry_read(name, &entry);
	const struct bytes key = buffer_bytes(&entry.key);
	if (error == OK && entry.kind != ENTRY_NONE)
		error = ERR_EXISTS;
	else if (error == OK && key.size + for_directory > KEY_SIZE_MAX)
		error = ERR_NAME_TOO_LONG;
	/* An empty file under a key that ends in a slash would be a directory. */
	else if (error == OK && (for_directory ? name->role == ROLE_VALUE
					       : key.size == 0 || bytes_ends_with(key, '/')))
		error = ERR_INVALID;
	entry_free(&entry);
	if (error == OK && name->role == ROLE_COMPONENT && edit->tree->upstream != NULL)
		edit_expect_nothing_new(edit, edit_key(edit, name, true));
	return error;
}

static enum error claim_name(struct edit *edit, const struct making *making, bool for_directory,
			     struct name **name)
{
	TRY(name_for_entry(making->directory, making->encoded, name));
	const enum error error = check_free(edit, *name, for_directory);
	if (error != OK)
		free(*name);
	return error;
}

static enum error set_first_attrs(struct inode *inode, const struct making *making,
				  struct timespec now)
{
	const struct file_attrs *above = &making->directory->attrs;
	const struct new_entry *entry = making->entry;
	const bool inherits_group = (above->mode & S_ISGID) != 0;
	struct file_attrs attrs = {
		.mode = entry->mode | (inherits_group && S_ISDIR(entry->mode) ? S_ISGID : 0),
		.uid = making->caller->uid,
		.gid = inherits_group ? above->gid : making->caller->gid,
		.device = entry->device,
		.atime = now,
		.mtime = now,
		.ctime = now,
		.target = entry->target,
		.xattrs = entry->xattrs,
	};
	TRY(file_id_allocate(inode->tree->fs, &attrs.file_id));
	inode->stored_id = attrs.file_id;
	inode->automatic_times = inode->counted = inode->timed = true;
	return inode_set_attrs(inode, &attrs);
}

/* A file that is opened as it is made becomes a revision when it is closed. */
static enum error leave_unsaved(struct inode *inode, const struct making *making)
{
	struct open_file *file;
	const bool appends = (making->entry->open_flags & O_APPEND) != 0;
	TRY(file_hold(inode, true, &file));
	const enum error error = file_claim_space(file, 0, inode->attrs.xattrs.size);
	if (error == OK)
		file_mark_changed(file, appends ? UNSAVED_APPENDS : UNSAVED_BYTES,
				  caller_author(making->caller));
	file_release(file);
	return error;
}

static enum error save_new(struct edit *edit, struct inode *inode, const struct making *making,
			   struct timespec now)
{
	const struct new_entry *entry = making->entry;
	const bool cluster_decides = edit->tree->live && edit->tree->upstream != NULL &&
				     (entry->open_flags & O_EXCL) != 0;
	if (entry->opening && (entry->open_flags & O_ACCMODE) != O_RDONLY && !cluster_decides)
		return leave_unsaved(inode, making);
	if (S_ISDIR(entry->mode)) {
		edit_expect(edit, edit_key(edit, inode->names, false), 0);
		edit_put_directory(edit, inode, true);
	} else {
		edit_put_file(edit, inode);
	}
	edit_touch(edit, making->directory, now);
	return edit_commit(edit);
}

static enum error make_entry(struct edit *edit, void *context)
{
	struct making *making = context;
	const bool is_directory = S_ISDIR(making->entry->mode);
	const struct timespec now = clock_now(CLOCK_REALTIME);
	struct name *name;
	TRY(claim_name(edit, making, is_directory, &name));
	struct inode *inode = inode_new(edit->tree);
	if (inode == NULL) {
		free(name);
		return ERR_NO_MEMORY;
	}
	name_attach(name, inode);
	enum error error = set_first_attrs(inode, making, now);
	if (error == OK)
		error = save_new(edit, inode, making, now);
	if (error != OK) {
		name_detach(name);
		inode_release(inode);
		return error;
	}
	directory_touch(making->directory, now, is_directory);
	making->inode = inode;
	return OK;
}

enum error directory_make(struct node *node, const struct caller *caller, struct bytes encoded,
			  const struct new_entry *entry, struct node **made)
{
	struct making making = {inode_of(node), encoded, caller, entry, NULL};
	TRY(tree_edit_within((struct edit_scope){.inode = making.directory}, caller_author(caller),
			     make_entry, &making));
	*made = &making.inode->node;
	return OK;
}

static enum error add_link(struct edit *edit, void *context)
{
	const struct making *making = context;
	struct inode *file = making->inode;
	if (!inode_is_attached(file))
		return ERR_NOT_FOUND;
	if (inode_name_count(file) >= LINKS_MAX)
		return ERR_TOO_MANY_LINKS;
	if (file->names->role == ROLE_COMPONENT && file->names->component_size == 0)
		return ERR_CROSS_DEVICE;
	struct name *name;
	TRY(claim_name(edit, making, false, &name));

	const struct timespec now = clock_now(CLOCK_REALTIME);
	edit_set_ctime(edit, file, now);
	edit->added = name;
	edit_expect(edit, edit_key(edit, name, false), 0);
	edit_put_file(edit, file);
	edit_touch(edit, making->directory, now);
	const enum error error = edit_commit(edit);
	if (error != OK) {
		free(name);
		return error;
	}
	name_attach(name, file);
	directory_touch(making->directory, now, 0);
	return OK;
}

enum error directory_link(struct node *node, const struct caller *caller, struct bytes encoded,
			  struct node *file)
{
	struct making making = {inode_of(node), encoded, caller, NULL, inode_of(file)};
	TRY(tree_check_writable(making.directory->tree));
	if (making.inode->tree != making.directory->tree)
		return ERR_CROSS_DEVICE;
	return tree_edit(making.directory->tree, caller_author(caller), add_link, &making);
}
