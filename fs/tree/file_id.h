/* Allocating inode numbers for new files. Guarded by the file system's lock. */
#pragma once

#include "fs/runtime/fs.h"

enum error file_ids_create(struct fs *fs);
void file_ids_free(struct fs *fs);

/* Gives an inode number that no file has had. */
enum error file_id_allocate(struct fs *fs, uint64_t *id);
