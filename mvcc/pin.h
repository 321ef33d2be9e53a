/* Pins: revisions that stay readable through compaction. Each call needs the keyspace's lock. */
#pragma once

#include "mvcc/index/ordered_map.h"

struct mvcc;

enum pin_kind {
	PIN_OF_VIEW, /* it also keeps what it sees from being purged or excluded */
	PIN_LASTING, /* of a tag or a point, which are stored */
	PIN_KINDS,
};

/* Private to pin.c. */
struct pins {
	struct ordered_map counts[PIN_KINDS]; /* for each pinned revision, how often it is pinned */
};

void pins_init(struct pins *pins);
void pins_free(struct pins *pins);

/* The revision must be readable, else ERR_COMPACTED or ERR_FUTURE. Pins are counted. */
enum error pin_add(struct mvcc *mvcc, enum pin_kind kind, int64_t revision);

/* Without that check, for a lasting pin that is being loaded. */
enum error pin_restore(struct mvcc *mvcc, int64_t revision);

/* True if the revision has stopped being readable, so that the caller must notify the observer. */
bool pin_remove(struct mvcc *mvcc, enum pin_kind kind, int64_t revision);

/* The lowest pinned revision that is not below `revision`, or NEVER. */
int64_t pin_first_from(const struct mvcc *mvcc, int64_t revision);
int64_t pin_first_of_kind(const struct mvcc *mvcc, enum pin_kind kind, int64_t revision);
