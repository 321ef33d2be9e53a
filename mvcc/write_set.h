/*
 * A transaction's uncommitted changes: the newest row of each key, and unversioned values. The base
 * is the pinned revision that they overlay. It takes no lock.
 */
#pragma once

#include "mvcc/change.h"
#include "mvcc/index/index.h"
#include "mvcc/index/ordered_map.h"
#include "store/base/hash_table.h"

struct write_set_row {
	struct row row;
	struct content *blob;	   /* keeps the value's chunks alive */
	struct hash_entry by_file; /* if it is a hard link */
	bool in_base;		   /* the key exists in the revision under the write set */
};

struct write_set_entry {
	struct write_set_row *change;
	bool skippable; /* it deletes a key of the base, and `skip_targets` leads past it */
};

/*
 * Stand-in revisions for the lifespans in `entries`: every entry starts at the first, and a
 * tombstone ends at the second.
 */
#define WRITE_SET_BEFORE 1
#define WRITE_SET_NOW 2

struct write_set {
	struct index *base;
	int64_t revision; /* of the base, which is pinned */
	/* For each run of deleted keys of the base, the key that follows it. */
	struct ordered_map skip_targets;
	struct ordered_map entries;	/* key: struct write_set_entry */
	struct ordered_map unversioned; /* kind and name: the latest value */
	struct hash_table links;
	int64_t next_sub;
	struct buffer undo;
	struct buffer net_operations;
	struct buffer net_unversioned;
};

/* Set `revision` before the first call of write_set_stage. */
enum error write_set_init(struct write_set *write_set, struct index *base);
void write_set_free(struct write_set *write_set);

/*
 * Adds a row, which is visible at once but may be undone. Each key may be staged only once before
 * write_set_keep or write_set_undo.
 */
enum error write_set_stage(struct write_set *write_set, struct store *store,
			   const struct record *record, bool in_base);

/*
 * write_set_keep makes the staged rows final, and adds unversioned values. If it fails, it undoes
 * the rows, as write_set_undo does. It reads the base, and so needs the keyspace's lock.
 */
enum error write_set_keep(struct write_set *write_set, const struct unversioned *unversioned,
			  size_t unversioned_count);
void write_set_undo(struct write_set *write_set);

/* Appends each name of a hard-linked file to a list of byte strings. */
void write_set_links(const struct write_set *write_set, uint64_t file_id, struct buffer *names);

/* As view_pending_change. */
enum error write_set_change(struct write_set *write_set, struct change *change);
