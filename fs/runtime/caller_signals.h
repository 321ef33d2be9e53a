/*
 * What a signal means for a thread that is waiting for a reply. The kernel sends one FUSE_INTERRUPT
 * for the first signal of any kind, and none for a SIGKILL that follows, so the daemon reads the
 * pending signals from /proc.
 */
#pragma once

#include <sys/types.h>

#include "store/base/bytes.h"

enum caller_state {
	CALLER_WAITING,	 /* no signal, or a harmless one such as SIGCHLD */
	CALLER_QUITTING, /* it handles SIGINT, SIGTERM, SIGHUP or SIGQUIT, and one has come */
	CALLER_DYING,	 /* a signal will end it, and it never sees the reply */
	CALLER_UNKNOWN,	 /* it is in another PID namespace, or /proc hides it */
};

enum caller_state caller_state_of(pid_t thread);

/* The same from the text of /proc/PID/status. */
enum caller_state caller_state_in(const char *status);

/*
 * A hash of the IDs of all visible processes that have been killed, and cannot exit because they
 * wait in the kernel. 0 if there is none. It reads a file for each process.
 */
uint64_t hash_stuck_processes(void);
