/* The files that libraries read for the daemon, which may lie in the daemon's own mount. */
#pragma once

#include "store/base/error.h"

/*
 * Has them read now, and never again, if a mount at `mountpoint` would serve them. The daemon would
 * otherwise wait for itself in the middle of a request.
 */
enum error system_files_preload(const char *mountpoint);
