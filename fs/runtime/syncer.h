/* Waiting for the disk. Unless it says otherwise, a function here needs the file system's lock. */
#pragma once

#include <fuse_lowlevel.h>

#include "fs/runtime/fs.h"

/* Blocks until `revision` is on disk. Call it before showing that number to anyone. */
enum error fs_make_durable(struct fs *fs, int64_t revision);

/* The same, but it ignores cancellation, and returns ERR_WOULD_BLOCK in less than a second. */
enum error fs_make_durable_briefly(struct fs *fs, int64_t revision);

/*
 * As fs_make_durable, for work that goes on after the disk has failed. In that case it sets
 * `*revision` to the latest one that is on disk. It fails only if it is cancelled.
 */
enum error fs_make_durable_or_fall_back(struct fs *fs, int64_t *revision);

/* Blocks until everything that was written is on disk. It calls fs_mark_request_changed first. */
enum error fs_sync(struct fs *fs);

/* Replies to the thread's request once every revision so far is on disk. No thread waits for it. */
void syncer_reply_when_durable(struct fs *fs, fuse_req_t request);

/* Starts a flush of the revisions so far, and does not wait. The lock may be held or not. */
void syncer_ask(struct fs *fs);

/* The rest are called without the lock. */

/*
 * Lets the calling thread run a round, if one is due and none is running. After true, it must call
 * mvcc_sync and give the result to syncer_end_round, or else call syncer_abandon_round.
 */
bool syncer_claim_round(struct fs *fs);
void syncer_end_round(struct fs *fs, enum error error);
void syncer_abandon_round(struct fs *fs);

enum error syncer_start(struct fs *fs);

/* Returns once every parked request has its reply, which is soon after pendings_end_all. */
void syncer_drain(struct fs *fs);

/* Waits for as long as the disk stalls, so call it after the mount is gone. */
void syncer_free(struct fs *fs);
