/* Asking a mount for an undo. */
#pragma once

#include "fs/cli/common/client.h"

struct undo_order {
	/*
	 * Portable REVs. With both empty it is the newest action, and with `after` empty,
	 * `last`'s.
	 */
	struct bytes after;
	struct bytes last;
	struct bytes paths; /* a byte list of paths from the root; empty for the whole tree */
	struct bytes message;
	bool dry_run;
	bool batched;
};

/*
 * Sets `reply` to the lines that tell what it changed, the last of which sums them up. If later
 * work is in the way, it fails with ERR_CONFLICT, and `reply` has a line for each such path.
 */
enum error undo_request(struct client *client, const struct undo_order *order,
			struct buffer *reply);
