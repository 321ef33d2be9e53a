/* Turning the changes of open files into revisions. tree.h has the calls for many files. */
#pragma once

#include "fs/tree/open_file.h"

/*
 * Makes a revision of what is unsaved, if anything is. It fails if any of that is left, and with
 * ERR_STALE for a file that was taken from its writer. The caller is one of the file's users.
 */
enum error file_save(struct open_file *file);

/* Call it when a file may have lost its last name, so that a failed save is not kept for nothing.
 */
void file_check_unlinked(struct inode *inode);

/* The task that saves the files that stay open. */
void save_overdue_files(struct fs *fs, struct task *task);
