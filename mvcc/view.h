/*
 * The one way out: the keyspace as one reader sees it. Each call sees one revision. One thread
 * uses a draft at a time; the other kinds may be shared.
 */
#pragma once

#include "mvcc/change.h"

enum view_kind {
	VIEW_LIVE,	  /* always the current revision; changes go to mvcc_apply */
	VIEW_SNAPSHOT,	  /* one revision; ERR_COMPACTED once that is gone */
	VIEW_PINNED,	  /* one revision, kept through compaction until the view closes */
	VIEW_TRANSACTION, /* a pinned revision under changes that only this view sees */
};

struct view;

/* `revision` is ignored for VIEW_LIVE; 0 means the current one. ERR_COMPACTED or ERR_FUTURE. */
enum error view_open(struct mvcc *mvcc, enum view_kind kind, int64_t revision, struct view **view);
void view_close(struct view *view);

enum view_kind view_kind(const struct view *view);
int64_t view_revision(const struct view *view);

/* ERR_NOT_FOUND if there is no such key. A draft's own rows carry its revision plus one. */
enum error view_get(struct view *view, struct bytes key, struct row *row);

/* The key's lease, from the index alone; 0 if it has none or is missing. */
enum error view_lease_of(struct view *view, struct bytes key, int64_t *lease);

/* What the index knows of a key without reading its record. */
struct key_state {
	struct bytes key;
	struct revision modified; /* of the tombstone, if `deleted` */
	int64_t create_revision;
	int64_t version;
	bool deleted;
};

#define WALK_NEXT SIZE_MAX
#define WALK_STOP ((size_t)0)

/*
 * Returns WALK_NEXT, WALK_STOP, or a length n: seek past every key that starts with the first n
 * bytes of this one. It runs under the keyspace's lock, so it may not call back into it.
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
 * Raises `*revision` to that of the latest kept tombstone of a deleted key that adds one name to
 * `prefix`, with or without a slash after it. The key that adds `ignored` does not count. It costs
 * about as much as listing the live names does. A tombstone counts even if a draft has put its key.
 */
enum error view_last_deletion(struct view *view, struct bytes prefix, struct bytes ignored,
			      int64_t *revision);

/* Visits the records of up to `limit` keys (0: all) in order. `count` (or NULL) ignores `limit`. */
enum error view_range(struct view *view, struct key_range range, uint64_t limit,
		      record_visitor *visit, void *context, uint64_t *count);

/*
 * Visits every name of a hard-linked file, `file` among them: the keys whose record in this view
 * has the same file_id and revision. Fastest when they were put next to each other.
 */
enum error view_links(struct view *view, const struct record *file, record_visitor *visit,
		      void *context);

/*
 * mvcc_apply on a live view, private on a draft, and ERR_READ_ONLY on the others. A draft takes any
 * lease, and numbers a row as if its key were put once.
 */
enum error view_apply(struct view *view, const struct change *change, struct outcome *outcome);

/* A draft's net puts, deletes and notes as a change with no compares, valid until it next changes.
 */
enum error view_pending_change(struct view *view, struct change *change);
