/* Why the store keeps each of its bytes, and for which key. */
#pragma once

#include "mvcc/mvcc.h"

/* A byte that versions share goes to the first of these that has it, and then to the oldest. */
enum keeper {
	KEPT_AS_CURRENT,
	KEPT_AS_HISTORY,
	KEPT_BY_TAG, /* compaction would have dropped it */
	KEEPER_COUNT,
};

struct charge {
	struct bytes key;
	enum keeper keeper;
	struct bytes tag; /* for KEPT_BY_TAG: the oldest that shows the version */
	uint64_t size;
};

typedef enum error charge_visitor(void *context, const struct charge *charge);

/*
 * Blocks, and holds no lock for long. A key may be charged many times. It reads every record up to
 * three times, and takes a bit of memory for each piece. `progress` may be NULL.
 */
enum error mvcc_usage(struct mvcc *mvcc, charge_visitor *visit, void *context,
		      const struct progress *progress);
