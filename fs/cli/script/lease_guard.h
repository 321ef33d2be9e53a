/*
 * The lease guard is a process between a lease's holder and its command. It makes sure that the
 * command and all its descendants are gone before the lease expires. It stops them when the holder
 * asks, when the holder dies, or when the deadline comes near without a renewal, as it does if the
 * holder is stopped or hung.
 */
#pragma once

#include "fs/cli/common/child.h"

#define DEADLINE_NOW 0

struct guard_config {
	struct child_command command;
	int64_t deadline_ms; /* on clock_steady_ms: the lease lasts until then at least */
	int64_t grace_ms;    /* between SIGTERM and SIGKILL */
	/* Called in the guard, if the holder has died, once the command is gone. */
	void (*orphaned)(void *context);
	void *context;
};

/*
 * Starts the guard as the running command of `child`, which must be open. The guard exits with the
 * command's status, or with 1 if it had to stop the command. `*channel` is a socket to the guard;
 * close it once the guard has exited.
 */
enum error guard_start(struct child *child, const struct guard_config *config, int *channel);

/* Moves the deadline. DEADLINE_NOW stops the command. */
void guard_set_deadline(int channel, int64_t deadline_ms);

/* After the guard has exited: whether it stopped the command because the deadline came near. */
bool guard_timed_out(int channel);
