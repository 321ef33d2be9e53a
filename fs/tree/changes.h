/* The operations of node.h that change a tree. Each makes at most one revision. */
#pragma once

#include "fs/tree/edit.h"

enum error inode_update(struct node *node, const struct caller *caller, const struct stat *wanted,
			int fields);
enum error inode_set_xattrs(struct node *node, const struct caller *caller, struct bytes xattrs);

enum error directory_make(struct node *node, const struct caller *caller, struct bytes spelling,
			  const struct new_entry *entry, struct node **made);
enum error directory_link(struct node *node, const struct caller *caller, struct bytes spelling,
			  struct node *file);
enum error directory_remove(struct node *node, const struct caller *caller, struct bytes spelling,
			    bool is_directory);
enum error directory_rename(struct node *node, const struct caller *caller, struct bytes spelling,
			    struct node *to, struct bytes new_spelling, unsigned flags);

/* What those share. A name for something to be put under; ERR_INVALID if no key is spelt so. */
enum error name_for_entry(struct inode *directory, struct bytes spelling, struct name **name);

/* Adds to an edit that `name` goes, and all that follows for its inode. */
enum error edit_remove(struct edit *edit, const struct name *name, struct timespec now);

/* Adds that `name` leaves its directory, which stays even if this was the last key below it. */
enum error edit_leave(struct edit *edit, const struct name *name, struct timespec now);
