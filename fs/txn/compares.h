/*
 * A transaction's reads as compares for a cluster. If they hold, the reads are as they were at the
 * revision where they were validated. They may also fail when nothing that matters has changed.
 */
#pragma once

#include "fs/txn/read_set.h"

struct txn_compares {
	struct ordered_map present; /* key: the revision that it must have, or 0 for any */
	struct ordered_map absent;  /* where no key may be created, by the start of the range */
	struct buffer compares;
};

/* Sets the compares of `change`, which borrow from `guards`. Free that even after a failure. */
enum error txn_compares_make(struct txn_compares *guards, const struct read_set *reads,
			     struct view *validated, struct change *change);
void txn_compares_free(struct txn_compares *guards);
