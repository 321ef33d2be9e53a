/* Reading one original into what a record holds. */
#pragma once

#include "fs/cli/originals/walk.h"
#include "store/record.h"

/* A file that has been read. Zero it first; it can be filled many times. */
struct file_copy {
	struct file_attrs attrs; /* without `file_id` and `links` */
	struct value value;
	struct content *content; /* keeps the value's bytes */
	struct buffer target;
	struct buffer xattrs;
};

#define READ_BLOCK_SIZE ((size_t)1 << 20)

/*
 * Any later change to the file gives it another status than `original` has. ERR_NOT_FOUND if it has
 * gone or been replaced. `block` is READ_BLOCK_SIZE bytes to work in. It blocks while the store is
 * behind, and can be cancelled.
 */
enum error file_copy_read(struct store *store, const struct original *original, uint8_t *block,
			  struct file_copy *copy);

/* Lets go of the value. */
void file_copy_clear(struct file_copy *copy);
void file_copy_free(struct file_copy *copy);
