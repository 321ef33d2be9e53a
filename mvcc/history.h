/*
 * Reading the kept history: by revision, by key and by time. It has no markers and no excluded
 * keys, except where a function says so.
 */
#pragma once

#include "mvcc/view.h"

/*
 * Visits the kept rows, tombstones too, from `from`, itself included, to the end of the revision
 * `until`. That includes the rows below the compact revision that a key or a pin still needs.
 */
enum error history_scan(struct mvcc *mvcc, struct revision from, int64_t until,
			enum direction direction, record_visitor *visit, void *context);

/* The same, with the markers and the rows of excluded keys. */
enum error history_scan_stored(struct mvcc *mvcc, struct revision from, int64_t until,
			       enum direction direction, record_visitor *visit, void *context);

/*
 * For watches. As history_scan forwards, but ERR_COMPACTED if an event from `*position` on is
 * missing, or is compacted meanwhile. Leaves `*position` after the last row visited.
 */
enum error history_watch(struct mvcc *mvcc, struct revision *position, int64_t until,
			 record_visitor *visit, void *context);

/*
 * The same for a reader that must miss no change: it also visits the rows of excluded keys, and is
 * ERR_COMPACTED if a row may have been dropped.
 */
enum error history_follow(struct mvcc *mvcc, struct revision *position, int64_t until,
			  record_visitor *visit, void *context);

/* Visits one key's kept rows across its generations. Only WALK_STOP has an effect. */
enum error history_of_key(struct mvcc *mvcc, struct bytes key, enum direction direction,
			  key_visitor *visit, void *context);

/* Visits in order every key that has a kept row, as its newest one. */
enum error history_keys(struct mvcc *mvcc, struct key_range range, key_visitor *visit,
			void *context);

/* The row that `revision` made of `key`. ERR_NOT_FOUND if it made none or it is not kept. */
enum error history_get(struct mvcc *mvcc, struct bytes key, int64_t revision, struct row *row);

/* What the clock showed when the revision was made. 0 if that is unknown or no longer kept. */
enum error history_time_of(struct mvcc *mvcc, int64_t revision, int64_t *time_ms);

/* The same, but a revision whose rows were all purged or excluded has that of the change before. */
enum error history_time_of_tag(struct mvcc *mvcc, int64_t revision, int64_t *time_ms);

/*
 * The revision that was current at a time. ERR_COMPACTED or ERR_NOT_FOUND if the time is too early,
 * and the first also in a copy's gap. ERR_INVALID if a wrong clock makes the answer ambiguous; that
 * error message reads as the rest of a message that the caller starts with the time.
 */
enum error history_revision_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision);

/* A revision that a tag or a point keeps, or that precedes a gap, and when it was current. */
struct kept_revision {
	int64_t revision;
	int64_t from_ms;
	int64_t until_ms;
};

/* For a time in compacted history or a gap: the newest such at or before it, or ERR_COMPACTED. */
enum error history_kept_at(struct mvcc *mvcc, int64_t time_ms, struct kept_revision *kept);

/* Visits those revisions in order. It may not call the keyspace. */
void history_each_kept(struct mvcc *mvcc, void (*visit)(void *context, int64_t revision),
		       void *context);

/* Visits the runs of readable revisions in order, pinned ones too. It may not call the keyspace. */
enum error history_each_span(struct mvcc *mvcc,
			     void (*visit)(void *context, int64_t first, int64_t last),
			     void *context);
