/* Where a directory's store goes, and whether anything else is mounted in the directory. */
#pragma once

#include "fs/runtime/mount_table.h"

/* `directory` comes from path_resolve, and so does the result. */
enum error default_store_of(const char *directory, char store[PATH_MAX]);

/* ERR_BUSY, naming it, if anything is mounted below the directory, even out of sight. */
enum error check_no_mounts_below(const char *directory);
