/* Ending a mount, for the commands that do. */
#pragma once

#include "store/base/error.h"

/* All that `revfs unmount` does. It changes the working directory to the root. */
enum error unmount_path(const char *typed);
