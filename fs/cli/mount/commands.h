/* The commands that --help lists under "Mounting". */
#pragma once

#include "fs/cli/common/command.h"

extern const struct command command_mount;
extern const struct command command_unmount;
extern const struct command command_status;

/* `mount` as mount(8) runs it, under the name mount.revfs. It is not listed in --help. */
extern const struct command command_mount_helper;
