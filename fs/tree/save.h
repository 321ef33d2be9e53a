/* Turning the changes of open files into revisions. tree.h has the calls for many files. */
#pragma once

#include "fs/tree/open_file.h"

/*
 * Makes a revision of the unsaved changes, if there are any. It fails if some remain unsaved, and
 * with ERR_STALE if the file was removed or replaced from outside the tree. The caller must be one
 * of the file's users.
 */
enum error file_save(struct open_file *file);

/*
 * Whether other users can read the tree's revisions. A change of permissions may then not leave an
 * open file's last saved version, whose mode or bytes are out of date, newly within their reach.
 */
bool tree_shares_history(const struct tree *tree);

/* Saves the open files below a directory. Call it before that changes its permissions or place. */
enum error directory_save_open_files(const struct inode *directory);

/* Call it when a file may have lost its last name. It drops changes that can never be saved now. */
void file_check_unlinked(struct inode *inode);

/* The task that saves the files that stay open. */
void save_overdue_files(struct fs *fs, struct task *task);
