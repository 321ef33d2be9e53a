/* What virtual directories, files and symlinks have in common. Only fs/virtual includes this. */
#pragma once

#include "fs/virtual/virtual.h"

/* Allocates `size` zeroed bytes for a struct that starts with the node. NULL without memory. */
struct virtual_node *virtual_create(struct fs *fs, const struct virtual_kind *kind,
				    struct bytes argument, const struct node_ops *ops, size_t size);

uint64_t virtual_inode_number(const struct virtual_kind *kind, struct bytes argument);
void virtual_stat(const struct virtual_node *node, mode_t mode, struct stat *stat);
