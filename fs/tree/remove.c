/* Removing names. */
#include "fs/tree/directory.h"
#include "fs/tree/lookup.h"
#include "fs/tree/save.h"
#include "fs/tree/write_ops.h"
#include "store/base/clock.h"

struct removal {
	struct inode *directory;
	struct bytes encoded;
	bool is_directory;
};

/* The search for a key below a directory that does not go with one of its entries. */
struct other_key {
	struct bytes leaving; /* the entry's key */
	bool found;
};

static size_t find_other_key(void *context, const struct key_state *state)
{
	struct other_key *search = context;
	const size_t size = search->leaving.size;
	if (bytes_equal(state->key, search->leaving))
		return WALK_NEXT;
	if (bytes_has_prefix(state->key, search->leaving) && state->key.data[size] == '/')
		return size + 1;
	search->found = true;
	return WALK_STOP;
}

enum error edit_leave(struct edit *edit, const struct name *name, struct timespec now)
{
	struct inode *directory = name->directory;
	edit_touch(edit, directory, now);
	if (directory->revision != 0 || directory->names == NULL ||
	    directory->names->role == ROLE_BARE || name->role == ROLE_VALUE)
		return OK;
	struct other_key search = {.leaving = edit_key(edit, name, false)};
	const struct bytes prefix = edit_key(edit, directory->names, true);
	TRY(edit->error);
	TRY(walk_prefix(edit->tree->view, prefix, WALK_LIVE_KEYS, find_other_key, &search));
	if (!search.found)
		TRY(directory_summarize(directory));
	if (!search.found && edit_preserve(edit, directory)) {
		directory_touch(directory, now, 0);
		directory->automatic_times = true;
		edit_put_directory(edit, directory, true);
	}
	return OK;
}

enum error edit_remove(struct edit *edit, const struct name *name, struct timespec now)
{
	struct inode *inode = name->inode;
	const bool is_directory = inode_is_directory(inode);
	const struct bytes key = edit_key(edit, name, is_directory);
	TRY(edit->error);
	edit->dropped = name;
	if (is_directory) {
		TRY(directory_check_empty(inode));
		edit_expect_nothing_new(edit, key);
		edit_forget_times(edit, inode);
	} else if (bytes_ends_with(key, '/')) {
		/* The key is also a directory's record, which stays. */
		struct inode *owner = name->directory;
		edit_put_directory(edit, name->role == ROLE_VALUE ? owner->names->directory : owner,
				   true);
	} else if (inode->names->next != NULL) {
		edit_set_ctime(edit, inode, now);
		edit_put_file(edit, inode);
	}
	if (inode->revision != 0)
		edit_delete(edit, key);
	return OK;
}

static enum error remove_found(struct edit *edit, const struct removal *removal,
			       struct inode *inode)
{
	struct name *name = name_find(removal->directory, removal->encoded);
	const struct timespec now = clock_now(CLOCK_REALTIME);
	if (inode_is_directory(inode) != removal->is_directory)
		return removal->is_directory ? ERR_NOT_DIRECTORY : ERR_IS_DIRECTORY;
	if (name->role == ROLE_BARE)
		return directory_check_empty(inode);
	edit->admitted = true;
	TRY(edit_remove(edit, name, now));
	TRY(edit_leave(edit, name, now));
	TRY(edit_commit(edit));
	name_detach(name);
	file_check_unlinked(inode);
	directory_touch(removal->directory, now, removal->is_directory ? -1 : 0);
	return OK;
}

static enum error remove_entry(struct edit *edit, void *context)
{
	const struct removal *removal = context;
	struct inode *inode;
	TRY(inode_lookup(removal->directory, removal->encoded, &inode));
	const enum error error = remove_found(edit, removal, inode);
	inode_release(inode);
	return error;
}

enum error directory_remove(struct node *node, const struct caller *caller, struct bytes encoded,
			    bool is_directory)
{
	struct removal removal = {inode_of(node), encoded, is_directory};
	return tree_edit_within((struct edit_scope){removal.directory, encoded},
				caller_author(caller), remove_entry, &removal);
}
