/* What a commit does about files that programs have open in the live tree. */
#pragma once

#include "fs/tree/tree.h"

/*
 * Saves the open files of the live tree that the transaction at `root` changes, so that validation
 * sees what was written to them. A file that it only renames is left to move with its unsaved
 * bytes. The transaction's own open files are saved first. `then` is where it began. Blocks.
 */
enum error txn_save_open_files(struct node *root, struct view *then);
