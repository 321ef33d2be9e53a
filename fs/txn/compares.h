/*
 * A transaction's read set as etcd compares. If they all hold, nothing that was read has changed
 * since the revision at which it was validated. They may also fail after a harmless change.
 */
#pragma once

#include "fs/txn/read_set.h"

struct txn_compares {
	struct ordered_map present; /* key: the revision that it must have, or 0 for any */
	struct ordered_map absent;  /* where no key may be created, by the start of the range */
	struct buffer compares;
};

/* Sets the compares of `change`, which point into `guards`. Free `guards` even after a failure. */
enum error txn_compares_make(struct txn_compares *guards, const struct read_set *reads,
			     struct view *validated, struct change *change);
void txn_compares_free(struct txn_compares *guards);
