/* Where a directory's store goes, and what else is mounted in, from or on the directory. */
#pragma once

#include "fs/runtime/mount_table.h"

#define FSTAB "/etc/fstab"

/* `directory` comes from path_resolve, and so does the result. */
enum error default_store_of(const char *directory, char store[PATH_MAX]);

/* ERR_BUSY, naming it, if anything is mounted below the directory, even out of sight. */
enum error check_no_mounts_below(const char *directory);

/*
 * ERR_BUSY, naming it, if a mounted store lies there. Its daemon would lose it under a new
 * mount.
 */
enum error check_no_mounted_store_below(const char *directory);

/* ERR_INVALID for a directory of proc, sysfs and their like. */
enum error check_not_kernel_files(const char *directory);

/* Whether fstab has a revfs for the directory, without `noauto`. */
bool fstab_mounts_at_boot(const char *directory);
