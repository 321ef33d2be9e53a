/*
 * The file system's lock, and the rules that every request runs under.
 *
 * 1. One thread at a time reads requests, and handles each before it reads the next. So the last
 *    close of a file is handled before whatever its process does next.
 * 2. The lock guards every node, handle, task and listener, and everything that they own. Handlers
 *    and callbacks start and end with it held. Only a tree's cluster lock is taken before it.
 * 3. Nothing slow runs under the lock. Slow work goes between fs_block_begin and fs_block_end, and
 *    a function that does so is said to block. Other requests run meanwhile, so anything that the
 *    caller holds no reference to may be gone afterwards.
 * 4. A request runs under a `struct cancel`, which fails once its caller or the mount is gone.
 *    Functions that block then return that error, and long loops call cancel_check to learn of it.
 *    pending.h says what each signal does.
 */
#pragma once

#include "fs/runtime/fs.h"

enum error fs_lock_create(struct fs *fs);
void fs_lock_free(struct fs *fs);

/* For a thread that is not running a handler or a task, since those hold the lock already. */
void fs_lock(struct fs *fs);
void fs_unlock(struct fs *fs);

/* Whether the calling thread holds the lock. */
bool fs_lock_is_held(void);

/* Releases the lock. If this thread was the one that reads requests, another takes that role. */
void fs_block_begin(struct fs *fs);

/* Takes the lock again. */
void fs_block_end(struct fs *fs);
