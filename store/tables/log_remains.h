/* What can still be read of a log that does not open. */
#pragma once

#include "store/tables/engine_state.h"

struct log_remains {
	struct log log;		       /* without files */
	uint8_t *images[LOG_SEGMENTS]; /* with zeros for what cannot be read */
	bool damaged[LOG_SEGMENTS];    /* it is missing or short, or its header is wrong */
	bool foreign;		       /* a segment has the sound header of another store */
};

/* `id` is the store's, or 0 to take it from a header. Free `remains` even if this fails. */
enum error log_remains_read(struct log_remains *remains, int directory, uint64_t id);
void log_remains_free(struct log_remains *remains);

/* Whether damage has taken the place at which that generation would begin. */
bool log_remains_may_hide(const struct log_remains *remains, uint64_t generation);

/*
 * For a log that log_open has refused as damaged. If it is certain that the engine holds all that
 * was ever in the log, this mends the segments, or with `writable` false leaves them alone.
 * Otherwise it fails with the error message of log_open.
 */
enum error log_mend(int directory, const struct engine_state *state, bool was_closed,
		    bool writable);
