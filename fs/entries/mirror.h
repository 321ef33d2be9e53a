/*
 * What @history and @meta share: directories that mirror those of the tree. Each stands for the
 * prefix of the keys below it. That prefix is the node's argument, and is empty for @bare. The @
 * entry itself has no argument, and stands for the mount's prefix.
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

/*
 * The key that a file would have at the path of the directory with `prefix`. False if there is
 * none.
 */
bool mirror_file_key(struct bytes prefix, struct bytes *key);
