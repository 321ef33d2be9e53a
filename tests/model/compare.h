/* Comparing a tree on the mount with the plain directory that stands for it. */
#pragma once

#include "tests/model/image.h"

struct pair {
	struct side plain;
	struct side mounted;
	const char *place; /* what its lines in the journal start with */
};

/*
 * Fails, with `when` in its message, unless both have the same names, modes, hard links, symlink
 * targets and bytes, and the same holds for the files and maps in their slots. `fields` are those
 * that are checked in the kernel's cache.
 */
void compare_pair(const struct pair *pair, unsigned fields, const char *when);

/* Whether `path` is a file with the bytes of the open file `plain`. */
bool path_has_bytes(int root, const char *path, int plain);
