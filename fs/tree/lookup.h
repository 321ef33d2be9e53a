/* Finding what a name or a key is in the view, and loading its inode. */
#pragma once

#include "fs/tree/inode.h"

enum entry_kind {
	ENTRY_NONE,
	ENTRY_FILE,
	ENTRY_DIRECTORY,
};

/* What the view has under a name. Zero it first. */
struct entry {
	enum entry_kind kind;
	bool has_record; /* a directory may have none */
	struct row row;
	struct buffer key; /* of its record */
};

enum error entry_read(const struct name *name, struct entry *entry);

/* The same for the name, or the root, of an inode. */
enum error entry_read_own(const struct inode *inode, struct entry *entry);
void entry_free(struct entry *entry);

/* Sets the inode's attributes, size and revision from the entry. */
enum error inode_load(struct inode *inode, const struct entry *entry);

/* Gives a file the name of a key that holds it. */
enum error inode_add_name(struct inode *inode, const struct record *record);

/* Gives a loaded file the names that its record shares with other keys. */
enum error inode_gather_names(struct inode *inode, const struct record *record);

/* The inode comes with a reference; its name is then in memory, for name_find. */
enum error inode_lookup(struct inode *directory, struct bytes encoded, struct inode **found);

/*
 * The inode that `record` belongs to. That is a directory if the key ends in a slash and the value
 * is empty.
 */
enum error inode_reach(struct tree *tree, const struct record *record, struct inode **found);

/* Takes the first component off `*rest`, and encodes it as a name. True if a slash followed it. */
bool next_encoded_name(struct bytes *rest, bool in_root, struct buffer *encoded);

/* Walks the keys that start with `prefix`. */
enum error walk_prefix(struct view *view, struct bytes prefix, enum walk_scope scope,
		       key_visitor *visit, void *context);
