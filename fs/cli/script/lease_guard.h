/*
 * A process between a lease's holder and its command, which sees to it that the command and all
 * that it started are gone before the lease is. It acts when the holder says so, has died, or has
 * let the lease's deadline come near, as a stopped or hung one does.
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
 * Makes the guard the running command of `child`, which is open. It ends with the command's status,
 * or with 1 if it had to stop it. Close `*channel` once it has ended.
 */
enum error guard_start(struct child *child, const struct guard_config *config, int *channel);

/* Moves the deadline. DEADLINE_NOW stops the command. */
void guard_set_deadline(int channel, int64_t deadline_ms);

/* Of a guard that has ended: whether it stopped the command because the deadline came near. */
bool guard_timed_out(int channel);
