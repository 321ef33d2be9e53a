/*
 * The verbs `undo-paths` and `undo-batched`, and their dry runs, take AFTER LAST MESSAGE PATH...,
 * as a struct undo_order has them. Their reply is one of these bytes, a line for each path, and a
 * line that sums them up.
 */
#pragma once

enum undo_reply {
	UNDO_REPLY_DONE = 'D',
	UNDO_REPLY_CONFLICT = 'C', /* not an error, whose message could not hold every path */
};
