/* Finding what uses a mount. It reads /proc and /sys, and sends the mount no request. */
#pragma once

#include "fs/runtime/mount_table.h"

/*
 * Fails with ERR_BUSY, naming it, if a process is using the mount or another mount lies below it. A
 * process that only waits for events does not count, since its watch can simply end, and nor does a
 * sudo that has its policy open. Either sets `*any_listener`.
 */
enum error mount_check_users(const struct mount_entry *mount, bool *any_listener);

/*
 * The same for loop devices. It goes by paths alone, so ask only once the kernel has found the
 * mount busy.
 */
enum error mount_check_loop_devices(const struct mount_entry *mount);

/*
 * Prints a line for each process that still uses the files of `mount`, which a new mount has
 * covered. Only its `mountpoint` and `identity` count, and the first may be any directory in it.
 */
void mount_name_covered_users(const struct mount_entry *mount);

/* Whether that process has /dev/fuse open. */
bool process_serves_fuse(pid_t pid, const struct mount_entry *mount);
