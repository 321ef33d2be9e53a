/* Long work on the store, run on a thread of its own so that its request can give up waiting. */
#pragma once

#include "fs/runtime/fs.h"
#include "store/base/progress.h"

typedef enum error job_function(struct mvcc *mvcc, void *data, const struct progress *progress);

/*
 * Blocks while `run` works on a copy of the `size` bytes at `data`, and then copies them back. If
 * the wait is cancelled, so is the job, but the job ends later than this call. So `data` must hold
 * no pointer to memory of the caller's.
 */
enum error fs_run_job(struct fs *fs, job_function *run, void *data, size_t size,
		      const struct progress *progress);

enum error jobs_create(struct fs *fs);

/* Waits for the cancelled jobs, which a stalled disk holds up. Call it after the mount is gone. */
void jobs_free(struct fs *fs);
