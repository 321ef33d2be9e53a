/* The FUSE handlers. Each translates a request into one operation of node.h, and replies. */
#pragma once

#include "fs/runtime/node.h"

enum error handlers_create(struct fs *fs);
void handlers_free(struct fs *fs);
struct fuse_lowlevel_ops handlers_table(const struct fs *fs);

/* The kernel sends no RELEASE and no FORGET when a mount ends. These two take their place. */
void handlers_close_all(struct fs *fs);
void handlers_forget_all(struct fs *fs);

/*
 * The thread of --inotify, if there is a queue. It runs only while the workers and the
 * notifier do.
 */
enum error inotify_start(struct fs *fs);
void inotify_stop(struct fs *fs);
