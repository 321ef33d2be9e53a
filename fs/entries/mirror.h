/*
 * What @history and @meta share: directories that mirror the tree's. Each is known by the prefix
 * of the keys below it, which is the argument of any but the entry's own node, and empty for @bare.
 */
#pragma once

#include "fs/text/paths.h"
#include "fs/virtual/virtual.h"

struct mirror {
	struct fs *fs;
	struct bytes prefix;
	bool is_root;
};

/* `entry` is the kind of the @ entry itself. */
struct mirror mirror_of(const struct virtual_node *directory, const struct virtual_kind *entry);

/* Whether the keys that do not start with a slash lie in this directory's @bare. */
bool mirror_has_bare(const struct mirror *mirror);

/* Sets `prefix` to that of the child called `name`. ERR_NOT_FOUND if no key could be there. */
enum error mirror_child(const struct mirror *mirror, struct bytes name, struct buffer *prefix);

/* The key of a file in the place of the directory with `prefix`. False if there can be none. */
bool mirror_file_key(struct bytes prefix, struct bytes *key);
