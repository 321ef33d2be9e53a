/* Finding where a file is now, given the key that it had once. Needs no lock. */
#pragma once

#include "fs/history/renames.h"

/*
 * Sets `found` to the key, as of revision `now`, of the file that `key` held at revision `then`. It
 * is empty if the file is gone. A file that was saved through a rename stays the same file, and so
 * does one that was deleted and made again.
 */
enum error locate_file(struct renames *renames, struct bytes key, int64_t then, int64_t now,
		       struct buffer *found);
