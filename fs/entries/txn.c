/* @txn/NAME: the tree of an open transaction. mkdir begins one, and rmdir abandons it. */
#include <dirent.h>

#include "fs/entries/table.h"
#include "fs/runtime/invalidation.h"
#include "fs/txn/registry.h"

static enum error on_lookup(struct virtual_node *directory, struct bytes name, struct node **found)
{
	return txn_lookup(directory->node.fs, name, found);
}

static void add_name(void *listing, struct bytes name)
{
	listing_add(listing, name, DT_DIR);
}

static enum error on_list(struct virtual_node *directory, struct listing *listing)
{
	txn_each(directory->node.fs, add_name, listing);
	return OK;
}

static enum error on_make(struct virtual_node *directory, const struct caller *caller,
			  struct bytes name, const struct new_entry *entry, struct node **made)
{
	(void)caller;
	return S_ISDIR(entry->mode) ? txn_begin(directory->node.fs, name, made) : ERR_NOT_PERMITTED;
}

static enum error on_remove(struct virtual_node *directory, const struct caller *caller,
			    struct bytes name, bool is_directory)
{
	(void)caller;
	struct txn *txn;
	TRY(txn_find_idle(directory->node.fs, name, &txn));
	if (!is_directory)
		return ERR_IS_DIRECTORY;
	txn_end(txn);
	return OK;
}

static void invalidate_name(struct fs *fs, struct bytes name)
{
	struct node *directory = virtual_find(fs, &entry_txn, BYTES(""));
	if (directory != NULL)
		fs_invalidate_entry(fs, directory, name);
}

static enum error on_start(struct fs *fs, void **state)
{
	(void)state;
	txn_registry_observe(fs, invalidate_name);
	return OK;
}

const struct virtual_kind entry_txn = {
	.name = "@txn",
	.lookup = on_lookup,
	.list = on_list,
	.make = on_make,
	.remove = on_remove,
	.start = on_start,
};
