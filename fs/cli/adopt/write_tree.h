/*
 * Making a plain directory equal to a tree.
 *
 * 1. An original is removed or replaced only if the manifest vouches for it, or if the tree's file
 *    has the same contents. Any other is kept, under another name if the tree needs its own.
 * 2. A file gets its name by a rename, once it is whole.
 * 3. A file that equals the tree's stays as it is. So a run that was cut short can be repeated.
 */
#pragma once

#include "fs/cli/originals/manifest.h"
#include "fs/tree/inode.h"

struct tree_writing {
	struct inode *root;
	int directory;
	const char *mountpoint; /* the directory's path, for messages */
	const char *temporary;	/* a name that no file has, and that is the same in every run */
	const struct manifest *known;
	struct manifest_writer
		*written; /* gets the files of the tree; NULL for none, or once it fails */
	uint64_t entries;
	uint64_t incomplete; /* how many entries lack something; each was named on stderr */
};

/*
 * If an entry lacks room or permission, it does all the others before it fails. It leaves the
 * root's own attributes, and the marker in it, to tree_write_root.
 */
enum error tree_write(struct tree_writing *writing);
enum error tree_write_root(struct tree_writing *writing);
