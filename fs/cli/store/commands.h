/* The commands that look after a store, which --help lists under "Upkeep". */
#pragma once

#include "fs/cli/common/command.h"

extern const struct command command_compact;
extern const struct command command_defrag;
extern const struct command command_du;
extern const struct command command_sync;
extern const struct command command_hash;
extern const struct command command_alarm;
extern const struct command command_backup;
extern const struct command command_check;
extern const struct command command_dump;
extern const struct command command_import;
extern const struct command command_salvage;
