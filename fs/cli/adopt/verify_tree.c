/* Reading a whole tree, and keeping nothing of it. */
#include "fs/cli/adopt/verify_tree.h"

#include <stdlib.h>

#include "fs/cli/adopt/plain_names.h"
#include "fs/cli/adopt/write_file.h"
#include "fs/tree/lookup.h"

static enum error verify_inode(struct inode *inode, struct file_blocks *blocks)
{
	if (!inode_is_directory(inode))
		return S_ISREG(inode->attrs.mode) ? stored_file_verify(inode, blocks) : OK;
	struct plain_names names = {0};
	enum error error = plain_names_list(inode, &names);
	for (size_t i = 0; i < names.count && error == OK; i++) {
		struct inode *entry;
		error = inode_lookup(inode, bytes_of_string(names.names[i].shown), &entry);
		if (error != OK)
			break;
		error = verify_inode(entry, blocks);
		inode_release(entry);
	}
	plain_names_free(&names);
	return error;
}

enum error tree_verify(struct inode *root)
{
	struct file_blocks *blocks = malloc(sizeof *blocks);
	const enum error error = blocks != NULL ? verify_inode(root, blocks) : ERR_NO_MEMORY;
	free(blocks);
	return error;
}
