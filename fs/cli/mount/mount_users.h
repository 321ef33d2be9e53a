/* The processes that use a mount, as far as /proc shows them. Looking sends the mount no request.
 */
#pragma once

#include "fs/runtime/mount_table.h"

/* ERR_BUSY names a process that uses it for more than waiting for events, which can simply end. */
enum error mount_check_users(const struct mount_entry *mount, bool *any_listener);

/* Whether that process has /dev/fuse open. */
bool process_serves_fuse(pid_t pid, const struct mount_entry *mount);
