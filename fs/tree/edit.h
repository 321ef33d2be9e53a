/*
 * An edit gathers what one system call does to a tree, and commits it as one revision. If a step
 * fails, the edit remembers the error, and edit_commit returns it.
 */
#pragma once

#include "fs/tree/inode.h"
#include "mvcc/staged_change.h"

/* A name that is moving. If it is a directory's, the keys below it move too. */
struct move {
	struct bytes from;
	struct bytes to;
	bool directory;
};

struct edit {
	struct tree *tree;
	struct author author;
	/* Skip the check for free space: it has been claimed, or the edit frees some. */
	bool admitted;
	enum error error;
	/* Set these first. They say under which keys the puts that follow go. */
	struct move moves[2];
	size_t move_count;
	const struct name *dropped; /* a name that is being removed */
	const struct name *added;   /* a name that is being added, to the next file that is put */

	/*
	 * The caller will not update every inode that this affects, so the tree must be refreshed
	 * after the commit.
	 */
	bool needs_catch_up;
	struct buffer operations;
	struct buffer compares;
	bool is_shared;		      /* other edits may finish while it waits for the cluster */
	const struct inode *saved_in; /* then: the directory whose times to store afterwards */
	struct buffer kept_times;     /* directory times that those in `times` override */
	struct buffer times;
	struct buffer put_keys; /* on a cluster: each key that is put, with its inode */
	struct buffer inodes;	/* those that are put */
	struct buffer undo;	/* the attributes to put back unless it is committed */
	struct block *blocks;	/* memory for keys and values */

	/* For a move of many keys, which is written in batches: */
	bool carrying; /* set it while gathering what is needed only until the batch is written */
	bool large;    /* a batch has been written */
	bool paused;   /* it has let reads run */
	struct staged_change staged;
	struct block *batch_blocks;
	size_t batch_bytes;
	size_t inodes_kept;   /* those of `inodes` that earlier batches put */
	struct buffer loaded; /* files that other requests loaded between the batches */
	int64_t revision;     /* once it is committed */
};

/*
 * Runs `change` as the tree's only edit. If another change overtakes what it has read, it is run
 * again. It may block.
 */
enum error tree_edit(struct tree *tree, struct author author,
		     enum error (*change)(struct edit *edit, void *context), void *context);

/* The same for a change that keeps to `scope`. On a cluster, several can then be under way. */
enum error tree_edit_within(struct edit_scope scope, struct author author,
			    enum error (*change)(struct edit *edit, void *context), void *context);

/*
 * Call it before changing an inode's attributes, so that they are restored unless the edit is
 * committed. If that cannot be arranged, it fails the edit and returns false.
 */
bool edit_preserve(struct edit *edit, struct inode *inode);
void edit_set_ctime(struct edit *edit, struct inode *inode, struct timespec now);

/* Puts a file as it is now, with any unsaved change, under all its names. */
void edit_put_file(struct edit *edit, struct inode *file);

/* The same, but with the contents of `record`. Unsaved changes stay unsaved. */
void edit_carry_file(struct edit *edit, struct inode *file, const struct record *record);

/* Puts a directory's record. Unless `emptied`, it keeps the value that its key may have. */
void edit_put_directory(struct edit *edit, struct inode *directory, bool emptied);

/* Deletes a key, unless the edit also puts it. */
void edit_delete(struct edit *edit, struct bytes key);

/* Sets a directory's stored times to `now`, because an entry is added or removed. */
void edit_touch(struct edit *edit, const struct inode *directory, struct timespec now);

/* Erases the stored times of a directory that is being removed. */
void edit_forget_times(struct edit *edit, const struct inode *directory);

/*
 * A directory that has no record takes its creation time from the first key below it. This stores
 * the times of the directories above, so that a change to that key does not move them.
 */
void edit_keep_times_above(struct edit *edit, const struct inode *directory);

/*
 * Compares for a cluster to check: that a key has this revision, or is missing if it is 0; and that
 * no key with a prefix has been put since the tree's revision.
 */
void edit_expect(struct edit *edit, struct bytes key, int64_t revision);
void edit_expect_nothing_new(struct edit *edit, struct bytes prefix);

/* The key of a name, or with `below` its prefix, in the edit's memory. */
struct bytes edit_key(struct edit *edit, const struct name *name, bool below);

/*
 * If the live tree of a local store has gathered a full batch, this writes it, unseen until the
 * commit. It blocks then, and lets go of the carried files that nobody else holds.
 */
enum error edit_flush_if_full(struct edit *edit);

/* Blocks for a moment, if it is an edit of the live tree of a local store. */
void edit_let_reads_run(struct edit *edit);

/* Call it for a file that is loaded while `tree->staging` is set, since the edit may move it. */
enum error edit_note_loaded(struct edit *edit, struct inode *file);

/* On success, the inodes that were put are marked as saved. ERR_CONFLICT if a compare failed. */
enum error edit_commit(struct edit *edit);

/* For tree_edit. It blocks if the edit is large. */
void edit_free(struct edit *edit);
