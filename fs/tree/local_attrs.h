/*
 * A cluster is not told a plain file's inode number, nor times that no program set. The replica
 * keeps those of this mount's own saves, so that stat(2) says the same after a remount. They are
 * worth no failure: without them, the file shows what it shows on every other mount.
 */
#pragma once

#include "fs/tree/inode.h"

/* The inode has just been saved under `key`. */
void local_attrs_save(const struct inode *inode, struct bytes key);

/* Lays what was kept over the attributes that `record` gives. */
void local_attrs_load(const struct tree *tree, const struct record *record,
		      struct file_attrs *attrs);

void local_attrs_forget(const struct tree *tree, struct bytes key);
