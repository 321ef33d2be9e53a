/* Changes that only one view sees: the newest row of each key, and notes. It takes no lock. */
#pragma once

#include "mvcc/change.h"
#include "mvcc/index/ordered_map.h"
#include "store/base/hash_table.h"

struct write_set_row {
	struct row row;
	struct content *blob;	   /* keeps the value's chunks alive */
	struct hash_entry by_file; /* if it is a hard link */
	bool in_base;		   /* the key exists in the revision under the draft */
};

struct write_set_entry {
	struct write_set_row *change;
	bool bridged; /* it hides a key of the base, which `landings` leads past */
};

/* For the summaries of `entries`, every entry starts at the first, and a tombstone ends at the
 * second. */
#define DRAFT_BEFORE 1
#define DRAFT_NOW 2

struct write_set {
	const struct ordered_map *base; /* the keyspace's index */
	int64_t revision;		/* of the base, which is pinned */
	struct ordered_map landings; /* the key of the base that follows each run of bridged ones */
	struct ordered_map entries;  /* key: struct write_set_entry */
	struct ordered_map notes;    /* space and name: the latest */
	struct hash_table links;
	int64_t next_sub;
	struct buffer undo;
	struct buffer net_operations;
	struct buffer net_notes;
};

/* `revision` is to be set before the first stage. */
enum error write_set_init(struct write_set *draft, const struct ordered_map *base);
void write_set_free(struct write_set *draft);

/* Shows a row at once, for now. Each key may be staged once before the stage ends. */
enum error write_set_stage(struct write_set *draft, struct store *store,
			   const struct record *record, bool in_base);

/*
 * Each ends the stage: keeping its rows and adding notes, or not. A failure keeps nothing. Keeping
 * reads the base, and so needs the keyspace's lock.
 */
enum error write_set_keep(struct write_set *draft, const struct unversioned *notes,
			  size_t unversioned_count);
void write_set_undo(struct write_set *draft);

/* Appends each name of a hard-linked file to a list of byte strings. */
void write_set_links(const struct write_set *draft, uint64_t file_id, struct buffer *names);

/* As view_pending_change. */
enum error write_set_change(struct write_set *draft, struct change *change);
