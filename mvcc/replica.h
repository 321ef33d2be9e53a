/* Taking history that was numbered elsewhere: an imported snapshot, or a cluster being followed. */
#pragma once

#include "mvcc/lease.h"

/*
 * Adds all of the rows or none, under their own numbers. They rise, and lie above the current
 * revision and every row that is there (else ERR_INVALID). A value may be inline at any size, a
 * lease need not exist, and a key's first row may be a tombstone or of any version. Works on a
 * read-only keyspace. Nothing shows until replica_advance.
 */
enum error replica_append(struct mvcc *mvcc, const struct record *records, size_t count);

enum replica_past {
	REPLICA_COMPLETE, /* every event up to the new revision was appended */
	REPLICA_GAP, /* some were missed: revisions between the old and the new one are absent */
};

/*
 * Makes `revision` current and writes `note` (or NULL) with it. Rows that were appended and not
 * advanced over are dropped by replica_abandon or a crash. After a gap the absent revisions read
 * as ERR_COMPACTED, and earlier ones stay readable.
 */
enum error replica_advance(struct mvcc *mvcc, int64_t revision, enum replica_past past,
			   const struct unversioned *note);
enum error replica_abandon(struct mvcc *mvcc);

/* As lease_grant and mvcc_compact, but they work on a read-only keyspace. */
enum error replica_add_lease(struct mvcc *mvcc, int64_t id, int64_t seconds);
enum error replica_compact(struct mvcc *mvcc, int64_t revision);

/* Where changes and lease calls go instead, when a cluster decides. Each is as its namesake. */
struct upstream {
	enum error (*apply)(struct upstream *, const struct change *, struct outcome *);
	enum error (*grant)(struct upstream *, int64_t id, int64_t seconds, struct lease_info *);
	enum error (*renew)(struct upstream *, int64_t id, struct lease_info *);
	enum error (*revoke)(struct upstream *, int64_t id);
	enum error (*describe)(struct upstream *, int64_t id, struct lease_info *,
			       lease_key_visitor *, void *context);
	enum error (*each_lease)(struct upstream *, lease_visitor *, void *context);
	/* Blocks until the replica has all that the cluster had committed when it was called. */
	enum error (*catch_up)(struct upstream *);
	/* Appends `name value` lines on the connection and on staleness. Does not block. */
	void (*status)(struct upstream *, struct buffer *out);
	/* The most bytes that a key and its value may have together. */
	uint64_t value_size_max;
};

/* Set before the keyspace is shared between threads. The upstream outlives its use. */
void mvcc_set_upstream(struct mvcc *mvcc, struct upstream *upstream);
struct upstream *mvcc_upstream(const struct mvcc *mvcc); /* NULL for a local store */
