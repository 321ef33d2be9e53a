/* Turning inline values that are too large for a record into blobs. */
#pragma once

#include "store/content.h"

/* Keeps the blobs alive until a record or a write set does. Zero it first. */
struct spill {
	struct buffer contents;
};

static inline bool spill_needed(const struct value *value)
{
	return value->blob == 0 && value->size > VALUE_INLINE_MAX;
}

/* Replaces `value` by a blob if it needs to be one. Slow, so no lock should be held. */
enum error spill_value(struct spill *spill, struct store *store, struct value *value);
void spill_free(struct spill *spill);
