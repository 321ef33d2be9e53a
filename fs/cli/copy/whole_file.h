/*
 * A file that appears whole or not at all, readable by its owner alone. It has no name while it is
 * written, where the file system allows that, so a killed command leaves nothing.
 */
#pragma once

#include <stdbool.h>

#include "store/base/error.h"

struct whole_file {
	int fd; /* to write to */

	/* Private to whole_file.c. */
	const char *path;
	int directory;
	char temporary[40];
	bool has_temporary;
};

/* Borrows `path`. Close it even after a failure. */
enum error whole_file_open(struct whole_file *file, const char *path);

/* Flushes it, and puts it in the place of any file at its path. */
enum error whole_file_publish(struct whole_file *file);

/* Discards it unless it was published. */
void whole_file_close(struct whole_file *file);
