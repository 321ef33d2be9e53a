/* Finding out whether the daemon of a mount still answers, and unmounting it if it is dead. */
#pragma once

#include "store/base/error.h"

enum mount_health {
	MOUNT_ALIVE,
	MOUNT_DEAD,
	MOUNT_SILENT, /* its daemon is stopped or stuck, or the path does not lead to it */
};

/* Sends the daemon a request from a forked process, and waits a few seconds at most. */
enum mount_health mount_probe(const char *mountpoint);

/* Unmounts the dead revfs mount there, even if it is in use. ERR_BUSY if it is not dead. */
enum error mount_clear_dead(const char *mountpoint);
