/* The operations of node.h that change a tree. Each makes at most one revision. */
#pragma once

#include "fs/tree/edit.h"

enum error inode_update(struct node *node, const struct caller *caller, const struct stat *wanted,
			int fields);
enum error inode_set_xattrs(struct node *node, const struct caller *caller, struct bytes xattrs,
			    mode_t mode);

enum error directory_make(struct node *node, const struct caller *caller, struct bytes encoded,
			  const struct new_entry *entry, struct node **made);
enum error directory_link(struct node *node, const struct caller *caller, struct bytes encoded,
			  struct node *file);
enum error directory_remove(struct node *node, const struct caller *caller, struct bytes encoded,
			    bool is_directory);
enum error directory_rename(struct node *node, const struct caller *caller, struct bytes encoded,
			    struct node *to, struct bytes new_encoded, unsigned flags);

/*
 * The rest is shared by those operations. This makes the name for a new entry. ERR_INVALID if
 * `encoded` stands for no key.
 */
enum error name_for_entry(struct inode *directory, struct bytes encoded, struct name **name);

/* Adds the removal of `name` to an edit, with the changes to its inode that follow from it. */
enum error edit_remove(struct edit *edit, const struct name *name, struct timespec now);

/*
 * Records in the edit that `name` is removed from its directory. The directory stays, even if this
 * was the last key below it.
 */
enum error edit_leave(struct edit *edit, const struct name *name, struct timespec now);
