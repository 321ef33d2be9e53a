/* Finding the processes that use a mount. It reads /proc, and sends the mount no request. */
#pragma once

#include "fs/runtime/mount_table.h"

/*
 * Fails with ERR_BUSY, naming the process, if one is using the mount. A process that only waits for
 * events does not count, since its watch can simply end; it sets `*any_listener`.
 */
enum error mount_check_users(const struct mount_entry *mount, bool *any_listener);

/* Whether that process has /dev/fuse open. */
bool process_serves_fuse(pid_t pid, const struct mount_entry *mount);
