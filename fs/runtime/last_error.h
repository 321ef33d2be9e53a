/*
 * The message of the latest command or close that failed, which @ctl shows as `last_error`. A
 * system call can return only an errno, so this is where a user finds the reason. Guarded by the
 * file system's lock.
 */
#pragma once

#include "fs/runtime/fs.h"

enum error last_error_create(struct fs *fs);
void last_error_free(struct fs *fs);

/* Keeps the thread's message for `error`, unless that is OK. Returns `error`. */
enum error last_error_record(struct fs *fs, enum error error);

/* Empty if nothing has failed. */
const char *last_error_message(const struct fs *fs);
