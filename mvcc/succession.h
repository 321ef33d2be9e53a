/* What a row must be, given those before it. */
#pragma once

#include "mvcc/clock/eras.h"
#include "mvcc/gaps.h"
#include "mvcc/index/key_version.h"

/* Whether no row can be missing between two revisions, unless a marker says so. */
static inline bool history_is_whole(const struct gaps *gaps, int64_t compacted, int64_t from,
				    int64_t to)
{
	const struct gap *gap = gaps_first_from(gaps, from + 1);
	return from > compacted && (gap == NULL || gap->first > to);
}

/* For two rows of a key between which history is whole. */
static inline bool key_version_follows(const struct key_version *before,
				       const struct key_version *after)
{
	if (before->dropped || after->dropped)
		return true;
	if (after->tombstone)
		return !before->tombstone;
	if (before->tombstone)
		return after->version == 1 && after->create_revision == after->at.main;
	return after->version == before->version + 1 &&
	       after->create_revision == before->create_revision;
}

/* The eras of compacted and missed revisions are not known, though some of their rows stay. */
static inline bool time_may_fall(const struct gaps *gaps, const struct eras *eras,
				 int64_t compacted, int64_t from, int64_t to)
{
	return !history_is_whole(gaps, compacted - 1, from, to) || eras_differ(eras, from, to);
}
