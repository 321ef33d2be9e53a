/* Mounting a keyspace and serving it. This is all that the command line calls of the daemon. */
#pragma once

#include "fs/runtime/config.h"

/*
 * Returns once the mount has ended, by an unmount, SIGTERM, SIGINT or SIGHUP, and every open file
 * is saved; it fails if one cannot be. The caller blocks those signals before it starts any thread,
 * as mvcc_open does. Trouble on the way is reported with syslog(3).
 */
enum error fs_serve(struct mvcc *mvcc, const struct fs_config *config);
