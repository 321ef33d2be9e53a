/* The head: the one row that says which revision is current, and what else the store holds. */
#pragma once

#include "store/store.h"

#define HEAD_KEY BYTES("head")

/* The order of the fields is part of the format. The counts let opening notice missing rows. */
struct head {
	int64_t revision;
	int64_t time_ms;	/* of the last revision that has a time; 0 if none has */
	int64_t known_since_ms; /* by this time, all the revisions that have no time existed */
	int64_t scheduled;	/* the revision of the latest compaction that was asked for */
	int64_t finished;	/* the revision of the latest one whose rows are all deleted */
	int64_t rows;		/* not counting staged ones */
	int64_t tags;
	int64_t leases;
	int64_t gaps;
};

void head_put(struct store_batch *batch, const struct head *head);
/* ERR_NOT_FOUND in a new store. `*sound` is false, and `head` unset, if the row is damaged. */
enum error head_read(struct store *store, struct head *head, bool *sound);
