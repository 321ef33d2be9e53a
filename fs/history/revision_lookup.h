/* Revisions by name, for the @ entries and the verbs. These block, as fs.h describes. */
#pragma once

#include "fs/runtime/fs.h"
#include "fs/text/revision.h"
#include "fs/virtual/virtual.h"

/* revision_resolve, after which the revision, or the one that the sentence names, is on disk. */
enum error lookup_revision(struct fs *fs, const struct revision_spec *spec, int64_t *revision);

/* ERR_NOT_FOUND for whatever is wrong with a name, and any other error as it is. */
enum error absent_if_unknown(enum error error);

/* A symlink to a revision under @rev, called `name` in `directory`, which lies in the root. */
enum error lookup_revision_link(struct virtual_node *directory, struct bytes name,
				const struct revision_spec *spec, struct node **node);
