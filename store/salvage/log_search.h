/* Replays all the frames of a log that are sound, and goes on past those that are not. */
#pragma once

#include "store/salvage/found_rows.h"
#include "store/tables/log_remains.h"

/*
 * Adds the changes that follow `state` to `found`, which then points into `remains`. `state` is
 * NULL if it is lost. `*sequence` is that of the last frame which the rows are known to include.
 */
enum error search_log(const struct log_remains *remains, const struct engine_state *state,
		      bool closed, struct found_rows *found, uint64_t *sequence);
