/*
 * The files and directories of a tree that are in memory, and the names that lead to them.
 *
 * 1. An inode owns its names, and a name holds a reference to its directory. Keys are built from
 *    names when they are needed, so moving a directory changes one name in memory.
 * 2. The names of a hard-linked file are the keys whose records share its id and file revision; see
 *    mvcc/links.h. Its inode has them all, and each save puts them all.
 * 3. An inode matches its record, except while it has changes that are not yet saved.
 */
#pragma once

#include <pthread.h>

#include "fs/runtime/scheduler.h"
#include "fs/tree/cluster_lock.h"
#include "fs/tree/edit_lock.h"
#include "fs/tree/tree.h"
#include "store/base/hash_table.h"

struct tree {
	struct fs *fs;
	struct view *view; /* NULL once closed */
	struct inode *root;
	bool writable;
	bool live;
	struct upstream *upstream; /* the cluster that its records are for, or NULL */
	uint64_t salt;		   /* mixed into its inode numbers; 0 for the live tree */
	bool numbers_versions;	   /* only its directories take the salt, as in @rev */
	struct read_recorder *recorder;
	struct hash_table names;	 /* by directory and encoded name */
	struct hash_table open_files;	 /* by the inode number that their records give */
	TAILQ_HEAD(, open_file) changed; /* oldest change first */
	size_t held_pages;		 /* of all its files */
	struct task saver;
	struct buffer spare_row; /* of the live tree: the memory of the last lookup, for the next */
	bool names_lost;	 /* an open file has lost a name since the tree last caught up */
	int64_t seen;		 /* the revision that the inodes of a live tree reflect */

	struct edit_lock edit_lock;
	struct edit *staging; /* the large edit that is paused before its commit, or NULL */
	struct cluster_lock cluster_lock;
	uint32_t closes_waiting;
	uint64_t timeouts;
};

enum name_role {
	ROLE_COMPONENT,
	ROLE_VALUE, /* @value: the key of its directory */
	ROLE_BARE,  /* @bare: the empty prefix */
};

/*
 * One directory entry. Its component is the part of the key between two slashes, and may be any
 * bytes. Its encoded name is what programs see, escaped as fs/text/paths.h describes.
 */
struct name {
	struct hash_entry entry;
	struct inode *directory;
	struct inode *inode;
	struct name *next; /* of the same inode */
	LIST_ENTRY(name) siblings;
	uint32_t component_size;
	uint8_t encoded_size;
	uint8_t role;
	bool escaped; /* `text` has the component after the encoded name; else they are equal */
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
	int64_t revision; /* the file revision of its record; 0 if it has none */
	int64_t create_revision;
	/* The inode number that its record gives. Only on a cluster can the one shown differ. */
	uint64_t stored_id;
	struct open_file *open;
	uint32_t subdirectories;
	bool own_id : 1;	  /* its record holds its id, which is not derived from its key */
	bool automatic_times : 1; /* its times come from its latest change, not from utimensat */
	bool counted : 1;	  /* a directory's `subdirectories` is known */
	bool timed : 1;		  /* a directory's times take its entries into account */
	bool listed : 1;	  /* its records have `linked_since` */
	bool ctime_in_doubt : 1;  /* a raw change took a name, perhaps the one with its ctime */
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

/* Whether it is `directory` or lies below it; and whether the root still leads to it. */
bool inode_is_within(const struct inode *inode, const struct inode *directory);
bool inode_is_attached(const struct inode *inode);
uint32_t inode_name_count(const struct inode *inode);

/*
 * Makes a name in `directory` that belongs to no inode yet. Attach it, or pass it to free(3).
 * ERR_NOT_FOUND if `encoded` stands for no key.
 */
enum error name_new(struct inode *directory, struct bytes encoded, struct name **name);
void name_attach(struct name *name, struct inode *inode);

/* Frees the name. The caller must hold a reference to its inode. */
void name_detach(struct name *name);

struct name *name_find(const struct inode *directory, struct bytes encoded);
struct bytes name_encoded(const struct name *name);

/*
 * Both append to their buffer. A directory's prefix is also the key of its record. ERR_NOT_FOUND if
 * the root no longer leads there.
 */
enum error name_key(const struct name *name, struct buffer *key);
enum error directory_prefix(const struct inode *directory, struct buffer *prefix);

/*
 * ERR_NOT_FOUND once the tree is closed. It also tells the read recorder that the tree is in use.
 */
enum error tree_check(const struct tree *tree);
enum error tree_check_writable(const struct tree *tree);
enum error tree_record_read(const struct tree *tree, enum read_kind kind, struct bytes key);

/* Frees a tree whose root has gone. */
void tree_free(struct tree *tree);
