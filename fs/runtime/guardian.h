/*
 * A small process that answers the kernel after the daemon has been killed.
 *
 * A dying daemon keeps /dev/fuse open for as long as one of its threads is stuck in the kernel.
 * That happens on a stalled disk, and in an invalidation that needs a lock whose holder is waiting
 * for a reply. The guardian has the device open too, and fails every request with ENOTCONN until
 * the daemon is gone.
 */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#include "store/base/error.h"

struct guardian {
	pid_t pid; /* 0 if there is none */
	int socket;
	struct guardian_memory *shared;
};

/*
 * Forks. Call it on the main thread, before there are other threads or much memory to share. The
 * child keeps no descriptor and no directory of the caller's.
 */
enum error guardian_start(struct guardian *guardian);

/* Hands it the descriptor of the mount's connection. */
enum error guardian_guard(struct guardian *guardian, int device);

/*
 * Call it for each request that has been read, so that the guardian knows which may be unanswered.
 */
void guardian_record_request(struct guardian *guardian, uint64_t unique);

/* Kills the guardian, and waits until it has closed the connection. It may be called again. */
void guardian_stop(struct guardian *guardian);
