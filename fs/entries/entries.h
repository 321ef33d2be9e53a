/* The @ entries of the root, and the channel that commands use, as the handlers see them. */
#pragma once

#include "fs/runtime/node.h"

/* Sets fs->views before the first request; ends parked reads and frees it after the last. */
enum error entries_start(struct fs *fs);
void entries_stop(struct fs *fs);

/* Finds a special name other than @bare. ERR_DENIED for anyone but the mount's owner and root. */
enum error entries_lookup(struct fs *fs, const struct caller *caller, struct bytes name,
			  struct node **found);
void entries_list(struct listing *listing);

/*
 * Commands reach the daemon by ioctl on an open directory, which works on a read-only mount too.
 * `*channel` starts as NULL and belongs to that open directory. It replies itself, now or later.
 */
struct channel;
void channel_ioctl(struct fs *fs, struct channel **channel, fuse_req_t request, unsigned command,
		   struct bytes input, size_t output_size);
void channel_close(struct channel *channel);
