/*
 * The names in a directory. A listing seeks past each subtree, so it costs its own entries alone.
 */
#include <dirent.h>

#include "fs/text/paths.h"
#include "fs/tree/attributes.h"
#include "fs/tree/directory.h"
#include "fs/tree/lookup.h"
#include "fs/tree/open_file.h"

/* A listed file that may yet turn out to have keys below it: "a" comes before "a.d" and "a/x". */
struct candidate {
	size_t component_size;
	size_t position; /* in the listing */
};

struct lister {
	struct listing *listing;
	size_t prefix_size;
	bool in_root;
	bool in_bare;
	bool has_record;
	bool has_empty_directory; /* one with an empty component */
	struct buffer previous;	  /* the latest file's component */
	struct buffer candidates; /* each a prefix of the next, and of `previous` */
	struct buffer encoded;
};

static void add(struct lister *lister, struct bytes component, uint8_t type)
{
	buffer_clear(&lister->encoded);
	name_of_component(component, lister->in_root, &lister->encoded);
	if (lister->encoded.failed)
		lister->listing->entries.failed = true;
	else
		listing_add(lister->listing, buffer_bytes(&lister->encoded), type);
}

/* The longest candidate that `component` starts with, after dropping those that it does not. */
static const struct candidate *candidate_for(struct lister *lister, struct bytes component)
{
	while (lister->candidates.size > 0) {
		const struct candidate *last = (const struct candidate *)(lister->candidates.data +
									  lister->candidates.size) -
					       1;
		if (bytes_has_prefix(component,
				     bytes_of(lister->previous.data, last->component_size)))
			return last;
		lister->candidates.size -= sizeof *last;
	}
	return NULL;
}

static size_t list_key(void *context, const struct key_state *state)
{
	struct lister *lister = context;
	struct buffer *entries = &lister->listing->entries;
	const struct bytes rest = bytes_after(state->key, lister->prefix_size);
	const struct bytes component = bytes_of(rest.data, bytes_find(rest, '/'));
	if (rest.size == 0) {
		lister->has_record = true;
		return WALK_NEXT;
	}
	const struct candidate *candidate = candidate_for(lister, component);
	if (component.size == rest.size) {
		const struct candidate file = {component.size, entries->size};
		add(lister, component, DT_UNKNOWN);
		buffer_append(&lister->candidates, bytes_of(&file, sizeof file));
		if (buffer_set(&lister->previous, component) != OK || lister->candidates.failed)
			entries->failed = true;
		return entries->failed ? WALK_STOP : WALK_NEXT;
	}
	const bool hidden = (lister->in_bare && component.size == 0) ||
			    (lister->in_root && bytes_equal(component, BYTES(LOCKS_COMPONENT)));
	lister->has_empty_directory |= component.size == 0;
	if (candidate != NULL && candidate->component_size == component.size)
		entries->data[candidate->position] = DT_DIR;
	else if (!hidden)
		add(lister, component, DT_DIR);
	return entries->failed ? WALK_STOP : lister->prefix_size + component.size + 1;
}

/*
 * Lists the file under `key`, if there is one. One that is damaged is listed, and fails when used.
 */
static enum error add_if_file(struct view *view, struct bytes key, struct bytes encoded,
			      struct listing *listing)
{
	struct row row = {0};
	const enum error error = key.size > 0 ? view_get(view, key, &row) : ERR_NOT_FOUND;
	const bool damaged_file = error == ERR_CORRUPT && !bytes_ends_with(key, '/');
	if (damaged_file || (error == OK && !record_is_directory(&row.record)))
		listing_add(listing, encoded, DT_UNKNOWN);
	row_free(&row);
	return error == ERR_NOT_FOUND || error == ERR_CORRUPT ? OK : error;
}

static size_t find_bare_key(void *context, const struct key_state *state)
{
	if (bytes_has_prefix(state->key, BYTES("/")))
		return 1;
	*(bool *)context = true;
	return WALK_STOP;
}

enum error tree_list_prefix(struct fs *fs, struct view *view, struct bytes prefix,
			    struct listing *listing)
{
	const bool in_root = bytes_equal(prefix, fs->config.prefix);
	struct lister lister = {.listing = listing,
				.prefix_size = prefix.size,
				.in_root = in_root,
				.in_bare = !in_root && prefix.size == 0};
	const enum error error = walk_prefix(view, prefix, WALK_LIVE_KEYS, list_key, &lister);
	buffer_free(&lister.previous);
	buffer_free(&lister.candidates);
	buffer_free(&lister.encoded);
	TRY(error);

	if (lister.has_record && !lister.has_empty_directory)
		TRY(add_if_file(view, prefix, BYTES("@%"), listing));
	if (!in_root && !lister.in_bare)
		TRY(add_if_file(view, bytes_of(prefix.data, prefix.size - 1), NAME_OF_VALUE,
				listing));
	bool has_bare = false;
	if (in_root && prefix_has_bare(prefix))
		TRY(walk_prefix(view, BYTES(""), WALK_LIVE_KEYS, find_bare_key, &has_bare));
	if (has_bare)
		listing_add(listing, NAME_OF_BARE, DT_DIR);
	return buffer_status(&listing->entries);
}

static void add_unsaved(const struct inode *directory, struct listing *listing)
{
	const struct open_file *file;
	TAILQ_FOREACH(file, &directory->tree->changed, changed) {
		const struct name *name = file->inode->names;
		if (file->inode->revision == 0 && name != NULL && name->directory == directory)
			listing_add(listing, name_encoded(name), DT_REG);
	}
}

bool directory_holds_unsaved_file(const struct inode *directory)
{
	const struct open_file *file;
	TAILQ_FOREACH(file, &directory->tree->changed, changed)
		if (file->inode->revision == 0 && inode_is_within(file->inode, directory))
			return true;
	return false;
}

enum error directory_find_keyless(const struct inode *directory, struct listing *listing,
				  uint32_t *count)
{
	struct entry entry = {0};
	enum error error = OK;
	const struct name *name =
		directory_holds_unsaved_file(directory) ? LIST_FIRST(&directory->entries) : NULL;
	for (; name != NULL && error == OK; name = LIST_NEXT(name, siblings)) {
		const struct inode *inode = name->inode;
		if (!inode_is_directory(inode) || inode->revision != 0 ||
		    !directory_holds_unsaved_file(inode))
			continue;
		error = entry_read(name, &entry);
		*count += error == OK && entry.kind != ENTRY_DIRECTORY;
		if (error == OK && entry.kind == ENTRY_NONE && listing != NULL)
			listing_add(listing, name_encoded(name), DT_DIR);
	}
	entry_free(&entry);
	return error;
}

enum error directory_list(struct node *node, const struct caller *caller, struct listing *listing)
{
	(void)caller;
	const struct inode *directory = inode_of(node);
	const struct tree *tree = directory->tree;
	struct buffer prefix = {0};
	TRY(tree_check(tree));
	enum error error = directory_prefix(directory, &prefix);
	if (error == OK)
		error = tree_record_read(tree, READ_OF_LISTING, buffer_bytes(&prefix));
	if (error == OK)
		error = tree_list_prefix(tree->fs, tree->view, buffer_bytes(&prefix), listing);
	buffer_free(&prefix);
	add_unsaved(directory, listing);
	if (error == OK)
		error = directory_find_keyless(directory, listing, &(uint32_t){0});
	/* In a transaction, looking up every listed file would put them all in the read set. */
	listing->with_attributes = tree->recorder == NULL;
	return error != OK ? error : buffer_status(&listing->entries);
}

enum error directory_check_empty(struct inode *directory)
{
	struct listing listing = {0};
	const enum error error = directory_list(&directory->node, NULL, &listing);
	const bool empty = listing.entries.size == 0;
	buffer_free(&listing.entries);
	TRY(error);
	return empty ? OK : ERR_NOT_EMPTY;
}
