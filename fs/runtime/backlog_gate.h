/* Backpressure: holding back writes while the store has more in memory than the disk has taken. */
#pragma once

#include <fuse_lowlevel.h>

#include "fs/runtime/fs.h"

/* Blocks while the store is backlogged. A command calls it before it changes anything. */
enum error fs_await_backlog(struct fs *fs);

/* The rest is called without the file system's lock. */
enum error gate_start(struct fs *fs);

/* For the reader thread. True if the gate has copied the request, and will handle it later. */
bool gate_hold(struct fs *fs, const struct fuse_buf *request);

/* Lets every request through from now on. */
void gate_open(struct fs *fs);

/* Handles what is still held, and frees the gate. It must be open, and the workers stopped. */
void gate_stop(struct fs *fs);
