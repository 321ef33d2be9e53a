/*
 * A small process that answers for a daemon that was killed.
 *
 * A dying daemon keeps /dev/fuse open for as long as one of its threads is stuck in the kernel: on
 * a stalled disk, or in an invalidation, waiting for a lock whose holder waits for a reply. The
 * guardian holds the device too, and fails every request with ENOTCONN until the daemon is gone.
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

/* For each request, once it has been read. */
void guardian_note_request(struct guardian *guardian, uint64_t unique);

/* Returns once it has ended, and so has closed the connection. It may be called again. */
void guardian_stop(struct guardian *guardian);
