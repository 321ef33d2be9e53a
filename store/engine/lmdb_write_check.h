/*
 * Checks the pages that LMDB will copy or free for a change, before it does. It would crash on a
 * damaged one, or free pages that are in use. Every call needs what a cursor needs.
 */
#pragma once

#include "store/engine/engine.h"
#include "store/engine/lmdb_cursor.h"

/* The pages of one level that are checked together with their neighbours. */
struct checked_span {
	bool valid;
	struct key_bounds bounds;
	uint64_t merges; /* how many the neighbours allow for */
};

/* For the changes that one transaction makes to one table. */
struct write_check {
	struct lmdb_cursor cursor;
	row_judge *judge;
	struct checked_span spans[LMDB_DEPTH_MAX];
	/* The caller counts the pages that the deletes so far have taken out of the tree. */
	uint64_t leaf_merges;
	uint64_t branch_merges;
	/* Set if only a walk of the whole file can tell whether the change is safe. */
	bool needs_walk;
};

/* `judge` may be NULL. */
enum error write_check_begin(struct write_check *check, struct lmdb_pages *pages, enum table table,
			     row_judge *judge);
enum error write_check_change(struct write_check *check, const struct row_change *change);
