/* Adding history that was numbered elsewhere: an imported snapshot, or a followed cluster. */
#pragma once

#include "mvcc/lease.h"

/*
 * Stages all of the rows or none, under their own revisions. They must be in rising order, above
 * the current revision and above all rows staged before (else ERR_INVALID). A value may be inline
 * at any size, a lease need not exist, and a key's first row may be a tombstone or have any
 * version. It works on a read-only keyspace. Readers see none of the rows until replica_advance.
 */
enum error replica_append(struct mvcc *mvcc, const struct record *records, size_t count);

/* The same for the rows of one revision that was made through this replica, as part of `action`. */
enum error replica_append_own(struct mvcc *mvcc, const struct record *records, size_t count,
			      struct action *action);

enum replica_past {
	REPLICA_COMPLETE, /* every event up to the new revision was appended */
	REPLICA_GAP, /* some were missed: revisions between the old and the new one are absent */
};

/*
 * Makes `revision` current, and writes `unversioned` with it unless that is NULL. Until then,
 * replica_abandon or a crash deletes the appended rows. After a gap, the missed revisions read as
 * ERR_COMPACTED, and earlier ones stay readable.
 */
enum error replica_advance(struct mvcc *mvcc, int64_t revision, enum replica_past past,
			   const struct unversioned *unversioned);
enum error replica_abandon(struct mvcc *mvcc);

/* As lease_grant and mvcc_compact, but they work on a read-only keyspace. */
enum error replica_add_lease(struct mvcc *mvcc, int64_t id, int64_t seconds);
enum error replica_compact(struct mvcc *mvcc, int64_t revision);

/* Ends a lease whose keys have been deleted, on a read-only keyspace too. */
enum error replica_remove_lease(struct mvcc *mvcc, int64_t id);

/*
 * The etcd cluster that changes and lease calls are forwarded to. Each function behaves as
 * mvcc_apply or the lease_ function of the same name does.
 */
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
