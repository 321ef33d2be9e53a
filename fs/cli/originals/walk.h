/*
 * Walking the originals: the plain files of a directory that a mount covers, or is going to. Every
 * call is relative to a descriptor and follows no symlink, so it never enters that mount, and paths
 * may be longer than PATH_MAX.
 */
#pragma once

#include <sys/stat.h>

#include "store/base/buffer.h"

/* One entry of a directory. It may have changed or gone since `status` was taken. */
struct original {
	int directory;
	const char *name;  /* "." for the root */
	struct bytes path; /* from the root, with no slash at either end */
	struct stat status;
};

/* As openat with O_NOFOLLOW. Reading leaves the access time alone, where that is allowed. */
int original_open(int directory, const char *name, int flags);

/* Whether a call failed with that errno because its file has just been removed or replaced. */
bool original_is_gone(int number);

/* Opens the directory that holds `path`, with O_PATH, and points at the last name. -1 and errno. */
int original_open_parent(int root, const char *path, const char **name);

/*
 * Visits the names in an open directory, in bounded memory: they are sorted, unless there are very
 * many. It stops at the first failure.
 */
enum error names_each(int directory, enum error (*visit)(void *context, const char *name),
		      void *context);

/* Adds a name to a path from the root. Setting the buffer's size back undoes that. */
enum error path_descend(struct buffer *path, const char *name);

typedef enum error original_visitor(void *context, const struct original *original);

/*
 * Visits the root and all below it, each directory before it is listed. A failure names its
 * path.
 */
enum error originals_walk(int root, original_visitor *visit, void *context);
