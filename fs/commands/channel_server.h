/*
 * The daemon's end of the channel that commands use. They reach the daemon by ioctl on an open
 * directory, which works on a read-only mount too. channel.h describes the frames.
 */
#pragma once

#include "fs/runtime/node.h"

struct channel;

/*
 * Handles one ioctl, and replies to it now or later. `*channel` belongs to the open directory: it
 * starts as NULL, and is created by the first call.
 */
void channel_ioctl(struct fs *fs, struct channel **channel, fuse_req_t request, unsigned command,
		   struct bytes input, size_t output_size);

/*
 * Call it when the directory is closed. A verb that is still running is cancelled. NULL is ignored.
 */
void channel_close(struct channel *channel);
