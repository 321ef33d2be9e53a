/* The pool of threads that read and handle requests. Call these without the file system's lock. */
#pragma once

#include <fuse_lowlevel.h>

#include "fs/runtime/pending_request.h"

enum error workers_create(struct fs *fs);

/* Waits for a thread that is still flushing, for as long as the disk stalls. */
void workers_free(struct fs *fs);

/* Starts reading requests. `ended` is an eventfd, which is signalled when reading has stopped. */
enum error workers_start(struct fs *fs, int ended);

/* Returns once no request is being handled. A thread may still be flushing. */
void workers_stop(struct fs *fs);

/* Handles a request that has been read already, on the calling thread. */
void workers_handle(struct fs *fs, const struct fuse_buf *request, struct pending *pending);

/*
 * For syncer.c, in a handler. If the calling thread is the reader, it will call syncer_claim_round
 * as soon as the handler returns. False, and no promise, for any other thread.
 */
bool workers_promise_flush(void);

/* For lock.c: the calling thread is about to block, or has finished blocking. */
void workers_block_begin(struct fs *fs);
void workers_block_end(struct fs *fs);

/*
 * For a handler that has blocked and is about to reply. It takes the reader's role back if that is
 * free, so that the request which follows the reply wakes no other thread.
 */
void workers_resume_reading(struct fs *fs);
