/* What a commit does about files that programs have open in the live tree. */
#pragma once

#include "fs/tree/tree.h"

/* Has the kernel send its mapped writes to the files below. Call it before taking edit locks. */
enum error txn_collect_mapped_writes(struct node *root, struct view *then);

/*
 * Saves those open files of the live tree that the transaction at `root` changes, so that
 * validation sees what was written to them. A file that the transaction only renames is not saved,
 * and keeps its unsaved bytes under the new name. The transaction's own open files are saved first.
 * `then` is a view of the revision at which it began. Blocks.
 */
enum error txn_save_open_files(struct node *root, struct view *then);
