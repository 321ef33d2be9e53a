/* Attributes between their three forms: in a record, in an inode, and as stat(2) shows them. */
#pragma once

#include "fs/tree/inode.h"

/* An empty value under a key that ends in a slash is a directory's record, and no file. */
bool record_is_directory(const struct record *record);

/* The inode number of a key whose record holds none. */
uint64_t derived_file_id(struct bytes key, int64_t create_revision, bool directory);

/* As tree_file_attrs, for a directory's record. If it has none, pass a record with only a key. */
struct file_attrs directory_attrs(const struct fs *fs, const struct record *record);

/*
 * The attributes to store for an inode. On a cluster, those that equal the defaults are left out.
 */
struct file_attrs attrs_to_store(const struct inode *inode, const struct file_attrs *attrs);

/* Fills in all but st_nlink. A `salt` other than 0 is mixed into the inode number. */
void attrs_describe(const struct file_attrs *attrs, uint64_t size, uint64_t allocated,
		    uint64_t salt, struct stat *stat);

enum error inode_describe(struct node *node, enum detail detail, struct description *description);
