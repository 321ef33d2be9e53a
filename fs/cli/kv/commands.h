/* `revfs kv`, which --help lists last under "Scripting". */
#pragma once

#include "fs/cli/common/command.h"

extern const struct command command_kv;
