/* Finding out, before any original is removed, whether the store can stand in for it. */
#pragma once

#include "fs/tree/inode.h"

/* Reads every entry and byte below `root`, and returns the first failure. */
enum error tree_verify(struct inode *root);
