/*
 * A view of the keyspace as files and directories. The live tree, each snapshot and each
 * transaction are one of these. A tree is known by its root, and lasts as long as any of its nodes.
 */
#pragma once

#include "fs/runtime/node.h"
#include "fs/text/paths.h"

/* Takes over `view`, even on failure. The tree is writable if the view and the mount are. */
enum error tree_open(struct fs *fs, struct view *view, struct node **root);
struct view *tree_view(struct node *root); /* the live tree's lasts until the caller blocks */

/*
 * Brings the live tree's nodes up to date with changes that it did not make itself, and queues the
 * invalidations. While an edit is waiting for the cluster, it blocks if `wait` is set, and
 * otherwise leaves the work to the end of that edit.
 */
void tree_catch_up(struct node *root, bool wait);

/* The same for a snapshot, after a purge or a change of what is excluded. It does not block. */
enum error tree_refresh_snapshot(struct node *root);

/* Blocks while the last close of a file is still waiting for the cluster. */
void tree_await_closes(struct node *root);

/*
 * Blocks while the last close of a file is waiting for a large change. Whatever reads the keyspace
 * other than through the live tree calls it first, so that it sees that save.
 */
enum error tree_await_queued_closes(struct node *root);

/*
 * Between these two calls, other changes to the tree wait even while the caller blocks; edit_lock.h
 * has the rules. Whoever changes keys without going through the live tree does so between them.
 * Both may block: the second brings the live tree up to date, and lets reads go on meanwhile.
 */
enum error tree_lock_edits(struct node *root);
void tree_unlock_edits(struct node *root);

/* One name of an open file. */
struct open_name {
	struct bytes key;
	uint64_t file_id; /* the inode number that its record gives */
	bool never_saved;
};

/*
 * Chooses the files for which `chooses` accepts any name. It must not block. NULL chooses all
 * files.
 */
struct file_filter {
	bool (*chooses)(void *context, const struct open_name *name);
	void *context;
};

/*
 * Make these two calls before changing keys without going through the tree, so that what programs
 * have written to those files is in history.
 *
 * The first blocks, as fs_await_invalidations does, until the kernel has sent what was written
 * through memory maps. The second blocks only on a cluster. It fails, naming a file, if any write
 * that was accepted for one of them is still unsaved.
 */
enum error tree_collect_mapped_writes(struct node *root, const struct file_filter *filter);
enum error tree_save_changed_files(struct node *root, const struct file_filter *filter);

/* Both calls, for every file. */
enum error tree_save_open_files(struct node *root);

/* How many revisions tree_save_changed_files would make. It saves nothing, and does not block. */
int64_t tree_count_changed_files(struct node *root, const struct file_filter *filter);

/*
 * Ends a snapshot or a transaction and closes its view. Names in it give ENOENT from now on, open
 * files stay readable, and the kernel is told to forget what lies below the root.
 */
void tree_close(struct node *root);

/* The kinds of read that a transaction has to validate. */
enum read_kind {
	READ_OF_KEY,	   /* that a key is missing, or anything of its record */
	READ_OF_DIRECTORY, /* whether any key starts with a prefix */
	READ_OF_LISTING,   /* the names in the directory with a prefix */
};

/*
 * `saw` is called for each read, perhaps many times for the same one. An error fails the request.
 */
struct read_recorder {
	enum error (*saw)(struct read_recorder *recorder, enum read_kind kind, struct bytes key);
	void (*used)(struct read_recorder *recorder); /* on any request that reaches the tree */
};

void tree_set_read_recorder(struct node *root, struct read_recorder *recorder);

/*
 * The directory that holds a directory, and its name there. NULL for a root, or if it is
 * deleted.
 */
struct node *tree_directory_above(struct node *directory, struct bytes *name);

/* Lists the directory with `prefix` in any view, as a tree would, but without unsaved files. */
enum error tree_list_prefix(struct fs *fs, struct view *view, struct bytes prefix,
			    struct listing *listing);

/* The attributes of a file's record, or the defaults if it has none. They point into the record. */
struct file_attrs tree_file_attrs(const struct fs *fs, const struct record *record);

/* A read-only node for one version of a file, outside any tree. */
enum error tree_open_version(struct fs *fs, const struct record *record, struct node **node);
bool tree_is_version(const struct node *node);
