/* The commands that copy history, which --help lists under "Copies". */
#pragma once

#include "fs/cli/common/command.h"

extern const struct command command_send;
extern const struct command command_receive;
extern const struct command command_export;
