/* The hard-linked files that `eject` has placed so far, each under its first name. */
#pragma once

#include <sys/stat.h>

#include "store/base/hash_table.h"

struct placed_file {
	struct hash_entry by_id;
	struct hash_entry by_inode;
	uint64_t file_id;
	dev_t device;
	ino_t inode;
	char path[];
};

struct link_table {
	struct hash_table by_id;
	struct hash_table by_inode;
};

/* Zero it first, and free it even after a failure. */
enum error link_table_init(struct link_table *table);
void link_table_free(struct link_table *table);

/* The tree's file `file_id` is the plain file with that status and path. */
enum error link_table_add(struct link_table *table, uint64_t file_id, const struct stat *status,
			  struct bytes path);

/* NULL if there is none. */
const struct placed_file *link_table_find(const struct link_table *table, uint64_t file_id);

/* Whether that plain file stands for one of the tree's already. */
bool link_table_has_inode(const struct link_table *table, const struct stat *status);

static inline bool placed_file_is(const struct placed_file *file, const struct stat *status)
{
	return file->device == status->st_dev && file->inode == status->st_ino;
}
