/*
 * An edit gathers what one system call does to a tree, and commits it as one revision. A failure
 * while it is gathered sticks, and comes back from edit_commit.
 */
#pragma once

#include "fs/tree/inode.h"

/* A name that is moving. If it is a directory's, the keys below it move too. */
struct move {
	struct bytes from;
	struct bytes to;
	bool directory;
};

struct edit {
	struct tree *tree;
	uint32_t author;
	bool admitted; /* it needs no more room than has been claimed, or frees some */
	enum error error;
	/* Set these first. They say under which keys the puts that follow go. */
	struct move moves[2];
	size_t move_count;
	const struct name *dropped; /* one that is going */
	const struct name *added;   /* one that is coming, for the next file that is put */

	bool irregular; /* it changes more of the tree than its caller will put right */
	struct buffer operations;
	struct buffer compares;
	struct buffer kept_times; /* notes that come first, so that any other overrides them */
	struct buffer notes;
	struct buffer put_keys; /* on a cluster: each key that is put, with its inode */
	struct buffer inodes;	/* those that are put */
	struct buffer undo;	/* the attributes to put back unless it is committed */
	struct block *blocks;	/* memory for keys and values */
};

/*
 * Runs `change` as the only edit of the tree, and again if another change overtook what it rested
 * on. The file system's lock may be given up on the way.
 */
enum error tree_edit(struct tree *tree, uint32_t author,
		     enum error (*change)(struct edit *edit, void *context), void *context);

/*
 * Call it before changing an inode's attributes, so that they are put back unless the edit is
 * committed. False if that cannot be promised; the edit has then failed.
 */
bool edit_preserve(struct edit *edit, struct inode *inode);
void edit_set_ctime(struct edit *edit, struct inode *inode, struct timespec now);

/* Puts a file as it is now, with any unsaved change, under all its names. */
void edit_put_file(struct edit *edit, struct inode *file);

/* The same, but as `record` has it: what is unsaved stays so. */
void edit_carry_file(struct edit *edit, struct inode *file, const struct record *record);

/* Puts a directory's record. Unless `emptied`, it keeps the value that its key may have. */
void edit_put_directory(struct edit *edit, struct inode *directory, bool emptied);

/* Deletes a key, unless the edit also puts it. */
void edit_delete(struct edit *edit, struct bytes key);

/* Records that an entry of the directory comes or goes at `now`, or that the directory goes. */
void edit_touch(struct edit *edit, const struct inode *directory, struct timespec now);
void edit_note_times(struct edit *edit, const struct inode *directory);
void edit_forget_times(struct edit *edit, const struct inode *directory);

/*
 * A directory with no record counts as made with the first key below it. This keeps a change to
 * that key from moving the times of the directories above.
 */
void edit_keep_times_above(struct edit *edit, const struct inode *directory);

/* For a cluster to check: a key's revision (0: missing), or that no newer key has a prefix. */
void edit_expect(struct edit *edit, struct bytes key, int64_t revision);
void edit_expect_nothing_new(struct edit *edit, struct bytes prefix);

/* The key of a name, or with `below` its prefix, in the edit's memory. */
struct bytes edit_key(struct edit *edit, const struct name *name, bool below);

/* On success the inodes that were put say so. ERR_CONFLICT if an expectation failed. */
enum error edit_commit(struct edit *edit);

/* For tree_edit. */
void edit_free(struct edit *edit);

/* Waits until no edit is waiting for the cluster, and keeps it so. Nothing for a local tree. */
void cluster_lock_take(struct tree *tree);
void cluster_lock_release(struct tree *tree);
