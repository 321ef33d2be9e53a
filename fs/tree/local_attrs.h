/*
 * A cluster does not store a plain file's inode number, nor times that no program set. The replica
 * keeps those for this mount's own saves, so that stat(2) gives the same after a remount. Failures
 * here are ignored: the file then shows what it shows on every other mount.
 */
#pragma once

#include "fs/tree/inode.h"

/* The inode has just been saved under `key`. */
void local_attrs_save(const struct inode *inode, struct bytes key);

/* Overrides the attributes from `record` with those that the replica has kept. */
void local_attrs_load(const struct tree *tree, const struct record *record,
		      struct file_attrs *attrs);

void local_attrs_forget(const struct tree *tree, struct bytes key);
