/* The commands that --help lists under "Scripting", except for `kv`, which is in ../kv. */
#pragma once

#include "fs/cli/common/command.h"

extern const struct command command_run;
extern const struct command command_watch;
extern const struct command command_atomic;
extern const struct command command_lock;
extern const struct command command_ephemeral;
