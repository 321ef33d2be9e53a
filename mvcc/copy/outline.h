/* A keyspace at one moment, apart from its rows: what a reader of all its history has to hold. */
#pragma once

#include "mvcc/head.h"
#include "mvcc/mvcc.h"

/* A run of readable revisions. */
struct span {
	int64_t first;
	int64_t last;
};

/* Zero it first. */
struct outline {
	struct mvcc *mvcc;
	struct head head;
	int64_t compacted;
	int64_t last_purge;
	uint64_t past_changes;
	struct buffer spans; /* of struct span, in order */
	struct buffer eras;  /* of struct era */
	struct buffer tags;  /* these two are byte lists of a row's key and then its number */
	struct buffer leases;
	struct buffer pins; /* of int64_t */
};

/*
 * Blocks. Until outline_free, which is safe after a failure, the revisions of the spans stay
 * readable, unless someone compacts by hand.
 */
enum error outline_take(struct mvcc *mvcc, struct outline *outline);
void outline_free(struct outline *outline);

static inline const struct span *outline_spans(const struct outline *outline, size_t *count)
{
	*count = outline->spans.size / sizeof(struct span);
	return (const struct span *)(const void *)outline->spans.data;
}

/* The first readable revision from `revision` on, or NEVER. */
int64_t outline_first_readable(const struct outline *outline, int64_t revision);

/*
 * For a scan that has got to `revision`: ERR_COMPACTED if compaction may have taken rows ahead, and
 * ERR_CONFLICT after any purge or change of the exclusions.
 */
enum error outline_check_ahead(const struct outline *outline, int64_t revision);
