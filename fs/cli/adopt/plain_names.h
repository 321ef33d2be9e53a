/* The names that the entries of a tree's directory get on a disk. */
#pragma once

#include "fs/tree/inode.h"

struct plain_name {
	const char *plain;
	const char *shown; /* in the mount */
};

/* Zero it first, and free it even after a failure. */
struct plain_names {
	struct plain_name *names; /* sorted by `plain` */
	size_t count;
	struct listing listing;
	struct buffer unescaped;
};

/*
 * A name that the mount escapes only because it reserves it, such as @rev, gets its own spelling
 * back, unless another entry has that. All others are as the mount shows them.
 */
enum error plain_names_list(struct inode *directory, struct plain_names *names);

bool plain_names_have(const struct plain_names *names, const char *plain);
void plain_names_free(struct plain_names *names);
