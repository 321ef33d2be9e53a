/* Making inodes agree with the view again. */
#pragma once

#include "fs/tree/lookup.h"

/* Drops what is unsaved of an inode. A file that was never saved loses its name. */
enum error inode_revert(struct inode *inode);

/* The open file that a record is a new version of, if the tree has yet to follow that; or NULL. */
struct inode *inode_moved_to(const struct tree *tree, const struct record *record);

/*
 * Gives an open file the name that a change from outside the tree has moved or linked it to, and
 * drops the names that it has lost. Takes over `name`.
 */
enum error inode_follow_rename(struct inode *inode, struct name *name, const struct entry *entry);

/* Detaches a name that a change from outside the tree has taken, and all the names below it. */
void inode_drop_name(struct name *name);

/*
 * Call it once a directory has moved. It, and those below it, have their attributes from their
 * paths if they have no record.
 */
void directory_refresh_implied(struct inode *directory);
