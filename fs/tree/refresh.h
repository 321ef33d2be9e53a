/* Making inodes agree with the view again. */
#pragma once

#include "fs/tree/inode.h"

/* Drops what is unsaved of an inode. A file that was never saved loses its name. */
enum error inode_revert(struct inode *inode);
