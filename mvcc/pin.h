/* Pins: revisions that stay readable through compaction. Each call needs the keyspace's lock. */
#pragma once

#include "mvcc/index/ordered_map.h"

struct mvcc;

/* Private to pin.c. */
struct pins {
	struct ordered_map counts; /* for each pinned revision, how often it is pinned */
};

void pins_init(struct pins *pins);
void pins_free(struct pins *pins);

/* The revision must be readable, else ERR_COMPACTED or ERR_FUTURE. Pins are counted. */
enum error pin_add(struct mvcc *mvcc, int64_t revision);

/* Without that check, for a tag that is being loaded. */
enum error pin_restore(struct mvcc *mvcc, int64_t revision);

/* True if the revision has stopped being readable, so that the caller must notify the observer. */
bool pin_remove(struct mvcc *mvcc, int64_t revision);

/* The lowest pinned revision that is not below `revision`, or NEVER. */
int64_t pin_first_from(const struct mvcc *mvcc, int64_t revision);
