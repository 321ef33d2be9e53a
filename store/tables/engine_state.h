/* The row in which the engine records how much of the log it holds. */
#pragma once

#include "store/engine/engine.h"
#include "store/tables/wal.h"

struct engine_state {
	uint64_t log_id;
	uint64_t generation;	/* the last generation that the engine holds whole */
	struct log_chain chain; /* at the end of that generation */
	uint64_t begun; /* if it holds part of the next, the sequence number at the end of that */
};

enum error state_load(struct engine *engine, struct engine_state *state);

/* Applies the changes of `next`, which may be NULL, and `state` as one step. */
enum error state_apply(struct engine *engine, const struct engine_state *state, change_source *next,
		       void *context);

/* Makes the log of a new store, and the state that goes with it. 0 picks a segment size. */
enum error state_create(struct engine *engine, int directory, size_t segment_size);
