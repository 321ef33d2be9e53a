/* The PATH argument of a verb. */
#pragma once

#include "fs/commands/verb.h"

/*
 * Sets `*path` to the end of `typed` that is a path from the mount's root, with no leading slash.
 * `typed` is from the root already, with or without that slash. In @ctl it may also be an absolute
 * path that starts with the mountpoint, unless the whole of it is a path from the root that has a
 * kept version. ERR_INVALID if it is empty.
 */
enum error call_path(const struct call *call, struct bytes typed, struct bytes *path);

/* Whether anything at or below `path`, which is from the root, has a kept version. */
enum error call_path_has_versions(const struct call *call, struct bytes path, bool *found);
