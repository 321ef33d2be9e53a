/* The files of a member that are named by two numbers, as in
 * 0000000000000002-00000000000186a1.snap. */
#pragma once

#include <limits.h>

#include "store/base/buffer.h"

#define NUMBERED_NAME_SIZE 40

struct numbered_file {
	char name[NUMBERED_NAME_SIZE];
	uint64_t major; /* a segment's sequence number, or a snapshot's term */
	uint64_t index;
};

/* Appends those that end in `suffix` to `files`, in order. A missing directory has none. */
enum error numbered_files_list(const char *directory, const char *suffix, struct buffer *files);

/* Opens a regular file for reading. The caller closes `*fd`, unless this fails. */
enum error numbered_file_open(const char *directory, const struct numbered_file *file, int *fd,
			      uint64_t *size);

/* Joins two parts with a slash. */
enum error member_path(const char *directory, const char *below, char path[PATH_MAX]);
