/* The commands that --help lists under "History". */
#pragma once

#include "fs/cli/common/command.h"

extern const struct command command_history;
extern const struct command command_undo;
extern const struct command command_blame;
extern const struct command command_log;
extern const struct command command_diff;
extern const struct command command_restore;
extern const struct command command_tag;
extern const struct command command_exclude;
extern const struct command command_purge;
