/* Finding what a name or a key is in the view, and loading its inode. */
#include "fs/tree/lookup.h"

#include <stdlib.h>

#include "fs/text/paths.h"
#include "fs/tree/attributes.h"
#include "fs/tree/edit.h"
#include "fs/tree/local_attrs.h"
#include "fs/tree/open_file.h"
#include "fs/tree/refresh.h"
#include "mvcc/links.h"

enum error walk_prefix(struct view *view, struct bytes prefix, enum walk_scope scope,
		       key_visitor *visit, void *context)
{
	struct buffer end = {0};
	struct key_range range;
	enum error error = key_range_of_prefix(prefix, &end, &range);
	if (error == OK)
		error = view_walk(view, range, scope, visit, context);
	buffer_free(&end);
	return error;
}

static size_t take_first_size(void *context, const struct key_state *state)
{
	*(size_t *)context = state->key.size;
	return WALK_STOP;
}

static enum error read_record(const struct tree *tree, struct entry *entry)
{
	const struct bytes key = buffer_bytes(&entry->key);
	entry->has_record = false;
	if (key.size == 0)
		return OK;
	TRY(tree_record_read(tree, READ_OF_KEY, key));
	const enum error error = view_get(tree->view, key, &entry->row);
	entry->has_record = error == OK;
	return error == ERR_NOT_FOUND ? OK : error;
}

/* Leaves the key as it was unless there is a directory. */
static enum error read_directory(const struct tree *tree, struct entry *entry)
{
	size_t first_size = 0;
	buffer_append_byte(&entry->key, '/');
	TRY(buffer_status(&entry->key));
	const struct bytes prefix = buffer_bytes(&entry->key);
	TRY(tree_record_read(tree, READ_OF_DIRECTORY, prefix));
	TRY(walk_prefix(tree->view, prefix, WALK_LIVE_KEYS, take_first_size, &first_size));
	if (first_size == 0) {
		entry->key.size--;
		return OK;
	}
	entry->kind = ENTRY_DIRECTORY;
	return read_record(tree, entry);
}

enum error entry_read(const struct name *name, struct entry *entry)
{
	const struct tree *tree = name->directory->tree;
	buffer_clear(&entry->key);
	entry->has_record = false;
	entry->kind = name->role == ROLE_BARE ? ENTRY_DIRECTORY : ENTRY_NONE;
	if (name->role == ROLE_BARE)
		return OK;
	TRY(name_key(name, &entry->key));
	if (entry->key.size > KEY_SIZE_MAX)
		return ERR_NAME_TOO_LONG;
	if (name->role == ROLE_COMPONENT && entry->key.size < KEY_SIZE_MAX)
		TRY(read_directory(tree, entry));
	if (entry->kind == ENTRY_DIRECTORY)
		return OK;
	TRY(read_record(tree, entry));
	if (entry->has_record && !record_is_directory(&entry->row.record))
		entry->kind = ENTRY_FILE;
	return OK;
}

enum error entry_read_own(const struct inode *inode, struct entry *entry)
{
	if (inode->names != NULL)
		return entry_read(inode->names, entry);
	if (inode != inode->tree->root)
		return ERR_NOT_FOUND;
	entry->kind = ENTRY_DIRECTORY;
	TRY(buffer_set(&entry->key, inode->tree->fs->config.prefix));
	return read_record(inode->tree, entry);
}

void entry_free(struct entry *entry)
{
	row_free(&entry->row);
	buffer_free(&entry->key);
}

enum error inode_load(struct inode *inode, const struct entry *entry)
{
	const struct fs *fs = inode->tree->fs;
	const struct record none = {.key = buffer_bytes(&entry->key)};
	const struct record *record = entry->has_record ? &entry->row.record : &none;
	const bool directory = entry->kind == ENTRY_DIRECTORY;
	struct file_attrs attrs =
		directory ? directory_attrs(fs, record) : tree_file_attrs(fs, record);
	const bool own_id = record->attrs.file_id == attrs.file_id;
	const uint64_t stored_id = attrs.file_id;
	bool dropped = false;
	if (directory && !entry->has_record && !inode->tree->live && record->key.size > 0)
		TRY(view_was_dropped(inode->tree->view, record->key, &dropped));
	/* The mode that was purged may have kept other users out. */
	if (dropped)
		attrs.mode = S_IFDIR | S_IRWXU;
	local_attrs_load(inode->tree, record, &attrs);
	TRY(inode_set_attrs(inode, &attrs));
	inode->size = directory ? 0 : record->value.size;
	inode->allocated = record->value.blob != 0 ? record->value.allocated : inode->size;
	inode->revision = record_file_revision(record);
	inode->listed = record->linked_since != 0;
	inode->create_revision = record->create_revision;
	inode->own_id = own_id;
	inode_set_stored_id(inode, stored_id);
	inode->automatic_times = inode->timed = false;
	return OK;
}

bool next_encoded_name(struct bytes *rest, bool in_root, struct buffer *encoded)
{
	const size_t size = bytes_find(*rest, '/');
	const bool more = size < rest->size;
	buffer_clear(encoded);
	name_of_component(bytes_of(rest->data, size), in_root, encoded);
	*rest = bytes_after(*rest, more ? size + 1 : size);
	return more;
}

/* While the tree catches up, a name can be a file in memory and a directory in the view. */
static enum error drop_replaced_file(struct inode *directory, struct bytes encoded)
{
	struct name *name = name_find(directory, encoded);
	if (name == NULL || inode_is_directory(name->inode) || name->inode->revision == 0)
		return OK;
	struct entry entry = {0};
	const enum error error = entry_read(name, &entry);
	if (error == OK && entry.kind == ENTRY_DIRECTORY)
		inode_drop_name(name);
	entry_free(&entry);
	return error;
}

/* Replaces `*directory` with its entry, or with NULL after an error. */
static enum error step_into(struct inode **directory, const struct buffer *encoded)
{
	struct inode *above = *directory;
	*directory = NULL;
	enum error error = buffer_status(encoded);
	if (error == OK)
		error = drop_replaced_file(above, buffer_bytes(encoded));
	if (error == OK)
		error = inode_lookup(above, buffer_bytes(encoded), directory);
	inode_release(above);
	if (error == OK && !inode_is_directory(*directory)) {
		inode_release(*directory);
		*directory = NULL;
		error = ERR_NOT_FOUND;
	}
	return error;
}

/* Whether keys lie below `key`, which makes it the @value of a directory. */
static enum error has_children(const struct tree *tree, struct bytes key, bool *found)
{
	struct buffer prefix = {0};
	size_t first_size = 0;
	buffer_append(&prefix, key);
	buffer_append_byte(&prefix, '/');
	enum error error = buffer_status(&prefix);
	if (error == OK)
		error = walk_prefix(tree->view, buffer_bytes(&prefix), WALK_LIVE_KEYS,
				    take_first_size, &first_size);
	buffer_free(&prefix);
	*found = first_size > 0;
	return error;
}

/* Loads the directory that a key's file is in, or that the key is, and encodes the file's name. */
static enum error reach_directory(struct tree *tree, const struct record *record,
				  struct inode **directory, struct buffer *encoded)
{
	const struct bytes prefix = tree->fs->config.prefix;
	struct bytes rest = record->key;
	*directory = inode_of(node_hold(&tree->root->node));
	if (bytes_has_prefix(rest, prefix)) {
		rest = bytes_after(rest, prefix.size);
	} else {
		TRY(buffer_set(encoded, NAME_OF_BARE));
		TRY(step_into(directory, encoded));
	}
	while (next_encoded_name(&rest, *directory == tree->root, encoded))
		TRY(step_into(directory, encoded));
	TRY(buffer_status(encoded));

	bool shadowed = false;
	if (!record_is_directory(record))
		TRY(has_children(tree, record->key, &shadowed));
	if (!shadowed)
		return OK;
	TRY(step_into(directory, encoded));
	return buffer_set(encoded, NAME_OF_VALUE);
}

enum error inode_reach(struct tree *tree, const struct record *record, struct inode **found)
{
	struct buffer encoded = {0};
	struct inode *directory = NULL;
	enum error error = reach_directory(tree, record, &directory, &encoded);
	if (error == OK && record_is_directory(record))
		*found = inode_of(node_hold(&directory->node));
	else if (error == OK)
		error = inode_lookup(directory, buffer_bytes(&encoded), found);
	inode_release(directory);
	buffer_free(&encoded);
	return error;
}

struct gathering {
	struct inode *inode;
	int64_t latest;	       /* the latest revision among the records so far */
	struct timespec ctime; /* of that one */
	enum error error;
};

static enum error add_name(struct inode *inode, struct inode *directory, struct bytes encoded)
{
	struct name *name = name_find(directory, encoded);
	if (name != NULL && name->inode == inode)
		return OK;
	/* It was a file of its own until the change that is being caught up with. */
	if (name != NULL)
		inode_drop_name(name);
	TRY(name_new(directory, encoded, &name));
	name_attach(name, inode);
	return OK;
}

static bool gather_name(void *context, const struct record *record)
{
	struct gathering *gathering = context;
	struct tree *tree = gathering->inode->tree;
	struct buffer encoded = {0};
	struct inode *directory = NULL;
	if (record->at.main > gathering->latest) {
		gathering->latest = record->at.main;
		gathering->ctime = record->attrs.ctime;
	}
	enum error error = tree_record_read(tree, READ_OF_KEY, record->key);
	if (error == OK)
		error = reach_directory(tree, record, &directory, &encoded);
	if (error == OK)
		error = add_name(gathering->inode, directory, buffer_bytes(&encoded));
	inode_release(directory);
	buffer_free(&encoded);
	/* A name may lie outside the mount's prefix. */
	gathering->error = error == ERR_NOT_FOUND ? OK : error;
	return gathering->error == OK;
}

enum error inode_add_name(struct inode *inode, const struct record *record)
{
	struct gathering gathering = {.inode = inode};
	(void)gather_name(&gathering, record);
	return gathering.error;
}

enum error inode_gather_names(struct inode *inode, const struct record *record)
{
	struct gathering gathering = {.inode = inode};
	if (record->attrs.links <= 1 || inode_is_directory(inode))
		return OK;
	TRY(view_links(inode->tree->view, record, gather_name, &gathering));
	if (gathering.latest > record->at.main &&
	    (inode->open == NULL || inode->open->unsaved == UNSAVED_NOTHING))
		inode->attrs.ctime = gathering.ctime;
	return gathering.error;
}

/* Takes over `name`. */
static enum error load_new(struct name *name, const struct entry *entry, struct inode **found)
{
	struct tree *tree = name->directory->tree;
	struct inode *moved =
		entry->kind == ENTRY_FILE ? inode_moved_to(tree, &entry->row.record) : NULL;
	if (moved != NULL) {
		TRY(inode_follow_rename(moved, name, entry));
		*found = inode_of(node_hold(&moved->node));
		return OK;
	}
	struct inode *inode = inode_new(tree);
	enum error error = inode != NULL ? inode_load(inode, entry) : ERR_NO_MEMORY;
	if (error != OK) {
		free(name);
	} else {
		name_attach(name, inode);
		if (entry->has_record)
			error = inode_gather_names(inode, &entry->row.record);
		if (error == OK && tree->staging != NULL && entry->kind == ENTRY_FILE)
			error = edit_note_loaded(tree->staging, inode);
	}
	if (error != OK)
		inode_release(inode);
	else
		*found = inode;
	return error;
}

enum error inode_lookup(struct inode *directory, struct bytes encoded, struct inode **found)
{
	TRY(tree_check(directory->tree));
	struct name *name = name_find(directory, encoded);
	if (name != NULL) {
		*found = inode_of(node_hold(&name->inode->node));
		return OK;
	}
	TRY(name_new(directory, encoded, &name));
	struct tree *tree = directory->tree;
	struct entry entry = {.row.memory = tree->spare_row};
	tree->spare_row = (struct buffer){0};
	enum error error = entry_read(name, &entry);
	if (error == OK && entry.kind == ENTRY_NONE)
		error = ERR_NOT_FOUND;
	if (error == OK)
		error = load_new(name, &entry, found);
	else
		free(name);
	/* Loading a file's other names is a lookup too, and may have left its own. */
	if (tree->live && tree->spare_row.data == NULL) {
		buffer_clear(&entry.row.memory);
		tree->spare_row = entry.row.memory;
		entry.row.memory = (struct buffer){0};
	}
	entry_free(&entry);
	return error;
}
