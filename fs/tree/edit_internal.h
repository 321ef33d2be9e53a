/* What gathering an edit and committing it share. */
#pragma once

#include "fs/tree/edit.h"

struct put_inode {
	struct inode *inode;
	bool whole; /* with its unsaved changes */
	bool moved;
	int64_t linked_since; /* of its new records */
};

struct put_key {
	struct inode *inode;
	struct bytes key;
};

static inline bool check(struct edit *edit, enum error error)
{
	if (edit->error == OK)
		edit->error = error;
	return edit->error == OK;
}

static inline bool is_checked_by_cluster(const struct edit *edit)
{
	return edit->tree->live && edit->tree->upstream != NULL;
}

static inline bool is_at_or_below(struct bytes key, struct bytes directory)
{
	return bytes_has_prefix(key, directory) &&
	       (key.size == directory.size || key.data[directory.size] == '/');
}

static inline size_t take_state(void *found, const struct key_state *state)
{
	*(struct key_state *)found = *state;
	return WALK_STOP;
}

/*
 * A copy of both, which lasts as long as the edit, or while it is carrying, as long as the
 * batch.
 */
struct bytes edit_keep_joined(struct edit *edit, struct bytes head, struct bytes tail);
void edit_free_blocks(struct block **blocks);

/* Stores a directory's times as they are now. */
void edit_store_times(struct edit *edit, const struct inode *directory);

/*
 * Releases the inodes that edit_preserve took, and unless `committed` puts their attributes
 * back.
 */
void edit_end_preserving(struct edit *edit, bool committed);
