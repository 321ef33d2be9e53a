/*
 * Keys that are kept out of history. Such a key's current version is stored like any other. Its
 * earlier ones are dropped in the background, and mvcc/history.h shows none of them.
 *
 * The patterns are those of a .gitignore file that lies in a *base*, a prefix of keys. A later one
 * wins, and nothing below an excluded directory can be taken back in.
 */
#pragma once

#include "mvcc/view.h"

bool mvcc_is_excluded(struct mvcc *mvcc, struct bytes key);
bool mvcc_has_exclusions(const struct mvcc *mvcc);

/* Whether the key is excluded, or is that of a directory with an excluded key below it. */
enum error exclusion_covers_any(struct mvcc *mvcc, struct view *view, struct bytes key,
				bool *found);

/*
 * Each takes all of the patterns or none. One that can take a key back in blocks until the past of
 * the excluded keys is dropped, but neither waits for the disk. Adding one that is there
 * moves it to the end. ERR_INVALID or ERR_NOT_FOUND sets `*refused` to the number of the one at
 * fault.
 */
enum error exclusion_add(struct mvcc *mvcc, struct bytes base, const struct bytes *patterns,
			 size_t count, size_t *refused);
enum error exclusion_remove(struct mvcc *mvcc, struct bytes base, const struct bytes *patterns,
			    size_t count, size_t *refused);

/* Blocks until the versions that excluded keys have had so far are dropped, unless in use. */
enum error exclusion_finish(struct mvcc *mvcc);

/* Visits the patterns in order. The visitor may not call the keyspace. */
void exclusion_each(struct mvcc *mvcc,
		    void (*visit)(void *context, struct bytes base, struct bytes pattern),
		    void *context);

/*
 * The revision that was current at the last purge or change of the patterns, or 0. Since then, only
 * compaction and the present patterns have dropped anything.
 */
int64_t mvcc_last_purge(struct mvcc *mvcc);
