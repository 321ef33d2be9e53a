/* The commands that take a directory in, and give it back. */
#pragma once

#include "fs/cli/common/command.h"

extern const struct command command_adopt;
extern const struct command command_eject;
