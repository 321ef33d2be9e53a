/*
 * Dropping chosen versions for good. Call purge_version for each, then purge_end, then
 * purge_erase.
 */
#pragma once

#include "mvcc/mvcc.h"

enum version_fate {
	FATE_GONE,    /* it had been dropped before */
	FATE_CURRENT, /* it stays */
	FATE_HELD,    /* it stays, since an open view shows it */
	FATE_DROPPED, /* or would be, in a dry run */
};

/* Drops a key's put if that is past, or its tombstone if no put is left before it. It may block. */
enum error purge_version(struct mvcc *mvcc, const struct record *record, bool dry_run,
			 enum version_fate *fate);

/* Tells the observer that the past has changed. */
void purge_end(struct mvcc *mvcc);

/* As store_erase, with the saved index too. */
enum error purge_erase(struct mvcc *mvcc, const uint64_t *blobs, size_t count,
		       const struct progress *progress);
