/* The full-screen command, which --help lists under "History". */
#pragma once

#include "fs/cli/common/command.h"

extern const struct command command_browse;
