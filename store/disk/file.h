/* Whole reads, writes and flushes of the store's files. `name` is for the message. */
#pragma once

#include <sys/uio.h>

#include "store/base/bytes.h"
#include "store/base/error.h"
#include "store/base/numbers.h"

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)

/*
 * If `flags` create it, it is 0600 and belongs to the store's owner. A file that must exist and
 * does not is ERR_CORRUPT.
 */
enum error file_open(int directory, const char *name, int flags, int *file);

/* Takes -1 as well. Only for a file whose writes are flushed already or do not matter. */
void file_close(int file);

/* ERR_CORRUPT if the file ends first. */
enum error file_read(int file, const char *name, uint64_t offset, void *out, size_t size);

enum error file_write(int file, const char *name, uint64_t offset, struct bytes data);

/* Uses up `parts`. */
enum error file_write_parts(int file, const char *name, uint64_t offset, struct iovec *parts,
			    size_t count);

enum error file_flush(int file, const char *name);
enum error file_size(int file, const char *name, uint64_t *size);

/* Reads only the size, since asking for a file's times would make its next write slower. */
bool file_peek_size(int file, uint64_t *size);

/* The bytes that the file takes on disk, and that its disk has left. 0 where that is unknown. */
uint64_t file_allocated(int file);
uint64_t file_disk_available(int file);

/* Frees the blocks where the file system can. Callers never read the range before rewriting it. */
void file_punch(int file, uint64_t offset, uint64_t size);
/* Makes the range read as zeros, by freeing its blocks or else by writing over them. */
enum error file_erase(int file, const char *name, uint64_t offset, uint64_t size);

static inline bool is_out_of_space(enum error error)
{
	return error == ERR_NO_SPACE || error == ERR_QUOTA;
}
