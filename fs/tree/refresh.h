/* Making inodes agree with the view again. */
#pragma once

#include "fs/tree/lookup.h"

/* As tree_catch_up, for the holder of the edit lock. It blocks now and then, so reads go on. */
void tree_catch_up_in_steps(struct tree *tree);

/* Gives a file whose ctime is in doubt the one that loading it would give. */
enum error inode_settle_ctime(struct inode *inode);

/* Drops what is unsaved of an inode. A file that was never saved loses its name. */
enum error inode_revert(struct inode *inode);

/*
 * The open file of which `record` is a new version, if the tree has not caught up with that yet.
 * Otherwise NULL.
 */
struct inode *inode_moved_to(const struct tree *tree, const struct record *record);

/*
 * Gives an open file the name that a change from outside the tree has moved or linked it to, and
 * drops the names that it has lost. Takes over `name`.
 */
enum error inode_follow_rename(struct inode *inode, struct name *name, const struct entry *entry);

/* Detaches a name that a change from outside the tree has taken, and all the names below it. */
void inode_drop_name(struct name *name);

/*
 * Call it after a directory has moved. A directory without a record derives its attributes from its
 * path, so this reloads them, for this one and those below it.
 */
void directory_refresh_implied(struct inode *directory);
