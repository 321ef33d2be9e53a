/* What virtual directories, files and symlinks have in common. */
#include "fs/virtual/virtual_node.h"

#include <stdlib.h>

#include "store/base/hash_table.h"

uint64_t virtual_inode_number(const struct virtual_kind *kind, struct bytes argument)
{
	return hash_bytes(argument, hash_bytes(bytes_of_string(kind->name), 0)) | UINT64_C(1) << 62;
}

struct virtual_node *virtual_create(struct fs *fs, const struct virtual_kind *kind,
				    struct bytes argument, const struct node_ops *ops, size_t size)
{
	uint8_t *memory = calloc(1, size + argument.size + 1);
	if (memory == NULL)
		return NULL;
	if (argument.size > 0)
		memcpy(memory + size, argument.data, argument.size);
	struct virtual_node *made = (struct virtual_node *)(void *)memory;
	node_init(&made->node, ops, fs);
	made->kind = kind;
	made->argument = bytes_of(memory + size, argument.size);
	return made;
}

void virtual_stat(const struct virtual_node *node, mode_t mode, struct stat *stat)
{
	const struct fs *fs = node->node.fs;
	*stat = (struct stat){
		.st_ino = virtual_inode_number(node->kind, node->argument),
		.st_mode = mode,
		.st_nlink = 1,
		.st_uid = fs->uid,
		.st_gid = fs->gid,
		.st_atim = fs->default_time,
		.st_mtim = fs->default_time,
		.st_ctim = fs->default_time,
	};
}
