/* Finds the rows of a damaged data.mdb. Only those that pass their own checksums are taken. */
#pragma once

#include "store/base/progress.h"
#include "store/engine/lmdb_snapshot.h"
#include "store/salvage/found_rows.h"

/* A commit that the file may still hold. */
struct candidate {
	struct lmdb_snapshot snapshot;
	bool closed; /* its seal says that the log holds nothing more */
};

struct candidates {
	size_t page_size;
	size_t count;
	struct candidate commits[LMDB_META_PAGES]; /* the newer first */
};

/* Looks in the meta pages and in the seals. */
void find_candidates(int file, struct candidates *candidates);

/*
 * Walks the trees of a commit, and then looks for the leaves that damage has cut off from them.
 * With no commit to start from, it takes the records and pieces of all leaves in the file.
 */
enum error search_pages(int file, size_t page_size, const struct lmdb_snapshot *snapshot,
			const struct progress *progress, struct found_rows *found);
