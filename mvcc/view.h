/*
 * How the keyspace is read. A view is the keyspace as one reader sees it, and each call sees one
 * revision. One thread at a time uses a transaction's view; the other kinds may be shared.
 */
#pragma once

#include "mvcc/change.h"

enum view_kind {
	VIEW_LIVE,	  /* always the current revision; changes go to mvcc_apply */
	VIEW_SNAPSHOT,	  /* one revision; ERR_COMPACTED once that is gone */
	VIEW_PINNED,	  /* one revision, kept through compaction until the view closes */
	VIEW_TRANSACTION, /* a pinned revision, plus a write set that only this view sees */
};

struct view;

/* `revision` is ignored for VIEW_LIVE; 0 means the current one. ERR_COMPACTED or ERR_FUTURE. */
enum error view_open(struct mvcc *mvcc, enum view_kind kind, int64_t revision, struct view **view);
void view_close(struct view *view);

/* From now on the view lacks the keys that are excluded from history. Not for a transaction's. */
void view_hide_excluded(struct view *view);

enum view_kind view_kind(const struct view *view);
int64_t view_revision(const struct view *view);

/* ERR_NOT_FOUND if there is no such key. Rows of the write set carry the view's revision plus 1. */
enum error view_get(struct view *view, struct bytes key, struct row *row);

/* Whether the key is missing only because its version was dropped. */
enum error view_was_dropped(struct view *view, struct bytes key, bool *dropped);

/* The key's lease, from the index alone; 0 if it has none or is missing. */
enum error view_lease_of(struct view *view, struct bytes key, int64_t *lease);

/* What the index knows of a key without reading its record. */
struct key_state {
	struct bytes key;
	struct revision modified; /* of the tombstone, if `deleted` */
	int64_t create_revision;
	int64_t version;
	bool deleted;
	bool dropped; /* the tombstone is a marker: the key may well have existed */
};

#define WALK_NEXT SIZE_MAX
#define WALK_STOP ((size_t)0)

/*
 * Returns WALK_NEXT, WALK_STOP, or a length n: seek past every key that starts with the first n
 * bytes of this one. It runs under the keyspace's lock, so it may not call back into it. The key is
 * valid until it returns.
 */
typedef size_t key_visitor(void *context, const struct key_state *state);

enum walk_scope {
	WALK_LIVE_KEYS,
	WALK_WITH_DELETED, /* also keys whose newest kept row in this view is a tombstone */
};

/* Visits keys in order, from the index alone. It costs the keys in its scope, and no others. */
enum error view_walk(struct view *view, struct key_range range, enum walk_scope scope,
		     key_visitor *visit, void *context);

/*
 * Finds when an entry was last deleted from a directory. Raises `*revision` to the latest kept
 * tombstone among the deleted keys that are `prefix` plus one name, with or without a slash at the
 * end. The key that is `prefix` plus `ignored` does not count. A tombstone counts even if the write
 * set has put its key again. It costs about as much as listing the live names.
 */
enum error view_last_deletion(struct view *view, struct bytes prefix, struct bytes ignored,
			      int64_t *revision);

/* Visits the records of up to `limit` keys (0: all) in order. `count` (or NULL) ignores `limit`. */
enum error view_range(struct view *view, struct key_range range, uint64_t limit,
		      record_visitor *visit, void *context, uint64_t *count);

/*
 * Visits every name of a hard-linked file, `file` among them: the keys whose record in this view
 * has the same file_id and file revision (links.h). Fastest when they were put next to each other.
 */
enum error view_links(struct view *view, const struct record *file, record_visitor *visit,
		      void *context);

/*
 * On a live view this is mvcc_apply. On a transaction's view it changes only the write set, which
 * does not check that a lease exists, and gives a row the version that a single put would. On the
 * other kinds it is ERR_READ_ONLY.
 */
enum error view_apply(struct view *view, const struct change *change, struct outcome *outcome);

/*
 * Gives the net puts, deletes and unversioned values of a transaction's view as a change without
 * compares. The change is valid until the view is next changed.
 */
enum error view_pending_change(struct view *view, struct change *change);
