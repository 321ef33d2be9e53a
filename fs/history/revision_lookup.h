/*
 * Revisions by name, for the @ entries and the verbs. These block, as runtime/fs_lock.h
 * describes.
 */
#pragma once

#include "fs/runtime/fs.h"
#include "fs/text/revision.h"
#include "fs/virtual/virtual.h"

/*
 * As revision_resolve, but it also waits until the revision, or any that the error message names,
 * is on disk.
 */
enum error lookup_revision(struct fs *fs, const struct revision_spec *spec, int64_t *revision);

/* As lookup_revision, but a TIME before the first change is revision 1, the empty tree. */
enum error lookup_diff_end(struct fs *fs, const struct revision_spec *spec, int64_t *revision);

/* Turns each error that means a bad name into ERR_NOT_FOUND, and returns any other unchanged. */
enum error absent_if_unknown(enum error error);

/* A symlink to a revision under @rev, called `name` in `directory`, which lies in the root. */
enum error lookup_revision_link(struct virtual_node *directory, struct bytes name,
				const struct revision_spec *spec, struct node **node);
