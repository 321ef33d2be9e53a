/* One file of a tree as a plain file: making it, and telling whether one has its contents. */
#pragma once

#include "fs/cli/originals/walk.h"
#include "fs/tree/inode.h"

#define WRITE_BLOCK_SIZE ((size_t)1 << 18)

/* Memory to work in. */
struct file_blocks {
	uint8_t stored[WRITE_BLOCK_SIZE];
	uint8_t plain[WRITE_BLOCK_SIZE];
};

/*
 * Makes a file of any type but a directory, under a name that is free. Nobody else can open it
 * until it has all its attributes. `refusal` is as for disk_attrs_set; if the user may not make
 * such a file at all, that is ERR_NOT_PERMITTED.
 */
enum error plain_file_write(struct inode *inode, int directory, const char *name,
			    struct file_blocks *blocks, struct buffer *refusal);

/* Whether it has the same type, and the same bytes, target or device. False if it is unreadable. */
bool plain_file_has_contents(const struct original *original, struct inode *inode,
			     struct file_blocks *blocks);

/* Reads all of a regular file from the store. ERR_CORRUPT if it is damaged. */
enum error stored_file_verify(struct inode *inode, struct file_blocks *blocks);
