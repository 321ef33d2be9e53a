/*
 * The files and directories of a tree that are in use, and the names that lead to them.
 *
 * 1. An inode holds its names, and a name holds its directory. Keys are spelt from names when they
 *    are needed, so moving a directory moves one name.
 * 2. The names of a hard-linked file are the keys whose records share its id and revision. Its
 *    inode has them all, and each save puts them all.
 * 3. An inode says what its record says, except while it is changed and not yet saved.
 */
#pragma once

#include <pthread.h>

#include "fs/runtime/scheduler.h"
#include "fs/tree/tree.h"
#include "store/base/hash_table.h"

struct tree {
	struct fs *fs;
	struct view *view; /* NULL once retired */
	struct inode *root;
	bool writable;
	bool live;
	struct upstream *upstream; /* the cluster that its records are for, or NULL */
	uint64_t salt;		   /* sets its inode numbers apart; 0 for the live tree */
	struct read_recorder *witness;
	struct hash_table names;	 /* by directory and spelling */
	struct hash_table open_files;	 /* by `stored_id` */
	TAILQ_HEAD(, open_file) changed; /* oldest change first */
	size_t held_pages;		 /* of all its files */
	struct task saver;
	bool names_lost; /* by open files, since it last caught up */
	int64_t seen;	 /* the revision that the inodes of a live tree reflect */

	/* One edit at a time waits for the cluster. Taken before the file system's lock. */
	pthread_mutex_t turn;
	bool cluster_locked;
	uint32_t closes_waiting;
	uint64_t timeouts;
};

enum name_role {
	ROLE_COMPONENT,
	ROLE_VALUE, /* @value: the key of its directory */
	ROLE_BARE,  /* @bare: the empty prefix */
};

struct name {
	struct hash_entry entry;
	struct inode *directory;
	struct inode *inode;
	struct name *next; /* of the same inode */
	LIST_ENTRY(name) siblings;
	uint32_t component_size;
	uint8_t spelling_size;
	uint8_t role;
	bool escaped; /* the component follows the spelling; else it is the spelling */
	bool early;   /* it was loaded from a revision that the tree had not caught up with */
	uint8_t text[];
};

struct inode {
	struct node node;
	struct tree *tree;
	struct name *names;
	LIST_HEAD(, name) entries; /* those of a directory's names that are in memory */
	struct file_attrs attrs;   /* owns `target` and `xattrs` */
	uint64_t size;
	uint64_t allocated;
	int64_t revision; /* of its record; 0 if it has none */
	int64_t create_revision;
	struct open_file *open;
	uint32_t subdirectories;
	bool own_id : 1;  /* its record holds its id, which is not derived from its key */
	bool fresh : 1;	  /* its times are those of its latest change, and were not set by hand */
	bool counted : 1; /* a directory's `subdirectories` is known */
	bool timed : 1;	  /* a directory's times take its entries into account */
	bool in_edit : 1;
};

extern const struct node_ops inode_ops;

static inline struct inode *inode_of(struct node *node)
{
	return CONTAINER_OF(node, struct inode, node);
}

static inline void inode_release(struct inode *inode)
{
	if (inode != NULL)
		node_release(&inode->node);
}

static inline bool inode_is_directory(const struct inode *inode)
{
	return S_ISDIR(inode->attrs.mode);
}

/* An inode with one reference, no name and no attributes. NULL without memory. */
struct inode *inode_new(struct tree *tree);
void inode_destroy(struct node *node);

/* Copies what `attrs` borrows. Changes nothing if it fails. */
enum error inode_set_attrs(struct inode *inode, const struct file_attrs *attrs);

/* Whether it is `directory` or lies below it; and whether it can still be reached from the root. */
bool inode_is_within(const struct inode *inode, const struct inode *directory);
bool inode_is_attached(const struct inode *inode);
uint32_t inode_name_count(const struct inode *inode);

/*
 * A name in `directory` that belongs to no inode yet, to be attached or given to free(3).
 * ERR_NOT_FOUND if no key can be spelt so.
 */
enum error name_new(struct inode *directory, struct bytes spelling, struct name **name);
void name_attach(struct name *name, struct inode *inode);

/* Frees it. The caller holds its inode. */
void name_detach(struct name *name);

struct name *name_find(const struct inode *directory, struct bytes spelling);
struct bytes name_spelling(const struct name *name);
struct bytes name_component(const struct name *name);

/* Both append. The prefix of a directory is also the key of its record. ERR_NOT_FOUND if detached.
 */
enum error name_key(const struct name *name, struct buffer *key);
enum error directory_prefix(const struct inode *directory, struct buffer *prefix);

/* ERR_NOT_FOUND once the tree is retired. Tells the witness that it is in use. */
enum error tree_check(const struct tree *tree);
enum error tree_check_writable(const struct tree *tree);
enum error tree_record_read(const struct tree *tree, enum read_kind sighting, struct bytes key);

/* Frees a tree whose root has gone. */
void tree_free(struct tree *tree);
