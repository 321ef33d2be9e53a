/* Placed files by their number in the tree, and by their number on the disk. */
#include "fs/cli/adopt/link_table.h"

#include <stdlib.h>

static uint64_t hash_of(uint64_t number)
{
	return hash_bytes(bytes_of(&number, sizeof number), 0);
}

enum error link_table_init(struct link_table *table)
{
	TRY(hash_table_init(&table->by_id));
	return hash_table_init(&table->by_inode);
}

void link_table_free(struct link_table *table)
{
	for (struct hash_entry *
		     entry = table->by_id.count > 0 ? hash_table_each(&table->by_id, NULL) : NULL,
		    *next;
	     entry != NULL; entry = next) {
		next = hash_table_each(&table->by_id, entry);
		free(CONTAINER_OF(entry, struct placed_file, by_id));
	}
	hash_table_free(&table->by_id);
	hash_table_free(&table->by_inode);
}

enum error link_table_add(struct link_table *table, uint64_t file_id, const struct stat *status,
			  struct bytes path)
{
	struct placed_file *file = calloc(1, sizeof *file + path.size + 1);
	if (file == NULL)
		return ERR_NO_MEMORY;
	file->file_id = file_id;
	file->device = status->st_dev;
	file->inode = status->st_ino;
	memcpy(file->path, path.data, path.size);
	hash_table_add(&table->by_id, &file->by_id, hash_of(file_id));
	hash_table_add(&table->by_inode, &file->by_inode, hash_of(status->st_ino));
	return OK;
}

const struct placed_file *link_table_find(const struct link_table *table, uint64_t file_id)
{
	for (const struct hash_entry *entry = hash_table_first(&table->by_id, hash_of(file_id));
	     entry != NULL; entry = hash_table_next(entry)) {
		const struct placed_file *file = CONTAINER_OF(entry, struct placed_file, by_id);
		if (file->file_id == file_id)
			return file;
	}
	return NULL;
}

bool link_table_has_inode(const struct link_table *table, const struct stat *status)
{
	for (const struct hash_entry *entry =
		     hash_table_first(&table->by_inode, hash_of(status->st_ino));
	     entry != NULL; entry = hash_table_next(entry))
		if (placed_file_is(CONTAINER_OF(entry, struct placed_file, by_inode), status))
			return true;
	return false;
}
