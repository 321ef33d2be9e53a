/* Paths as git takes them. */
#pragma once

#include "store/base/buffer.h"

/*
 * Whether `git fsck` allows a file at `path`. It refuses every name that some file system would
 * take for .git, and a .gitmodules or .gitattributes that is not a regular file.
 */
bool git_allows_path(struct bytes path, bool is_symlink);

/* Appends the path in the quotes of `git fast-import`. */
void git_quote_path(struct bytes path, struct buffer *out);
