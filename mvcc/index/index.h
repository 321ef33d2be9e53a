/*
 * The index: an entry for each record, ordered by key and then by revision. It is a B-tree whose
 * pages are saved in TABLE_INDEX now and then, and loaded into a bounded cache as they are needed.
 * The saved pages are only a cache of the records. A call that finds one missing, stale or damaged
 * rebuilds the index and then answers. No call takes a lock, or waits for a write to the disk.
 */
#pragma once

#include "mvcc/index/key_version.h"
#include "mvcc/index/lifespans.h"
#include "store/store.h"

#define INDEX_DEPTH_MAX 16

/* A field that is 0 takes its default. Tests make them small. Many keys raise the middle two. */
struct index_limits {
	size_t cache_bytes;   /* of the pages in memory that are saved */
	size_t unsaved_pages; /* this many changed pages are saved, */
	size_t unsaved_rows;  /* and so is the index once opening would replay this many records */
	size_t page_slots; /* children of a branch, from 4 to 32; a leaf's room follows from it */
};

struct index_config {
	struct store *store;
	struct index_limits limits;
	bool saves;	  /* false if the store may not be written */
	int64_t revision; /* the current one; records above it are left out */
	int64_t rows;	  /* how many records the store must have up to there */
};

struct index;

/*
 * Replays the records that the saved index does not cover. ERR_CORRUPT if one that it has to read
 * is missing or has lost its key. Other damage to such a record only raises the alarm.
 */
enum error index_open(const struct index_config *config, struct index **index);
/* Saves the index, unless it is so small that building it is as fast. `index` may be NULL. */
void index_close(struct index *index);

struct index_status {
	uint64_t rows;
	uint64_t live_keys;
	/* Since it was opened: */
	uint64_t records_read; /* by replaying and by building */
	uint64_t pages_read;
	uint64_t pages_written;
	uint64_t builds;  /* how often it was built from all the records */
	uint64_t repairs; /* how many of those were because the saved index was wrong */
};

struct index_status index_status(const struct index *index);
/* The memory of the pages that are loaded. It walks them all. */
size_t index_memory(const struct index *index);

struct index_entry {
	struct key_version version;
	int64_t until; /* the revision of the key's next row, or LIFESPAN_OPEN */
};

/* The last place in a revision. */
static inline struct revision end_of_revision(int64_t revision)
{
	return (struct revision){revision, INT64_MAX};
}

static inline struct revision just_before(struct revision at)
{
	return (struct revision){at.main, at.sub - 1};
}

/* The key's newest row at or before `at`, which may be a tombstone. ERR_NOT_FOUND if none. */
enum error index_find(struct index *index, struct bytes key, struct revision at,
		      struct index_entry *found);
/* The key's oldest row after `at`. ERR_NOT_FOUND if none. */
enum error index_find_after(struct index *index, struct bytes key, struct revision at,
			    struct index_entry *found);

/*
 * The index changes together with a batch of records: first index_add and index_plan_removal, then
 * index_prepare_write, and index_written once the store has the batch. If the batch is given up
 * instead, index_roll_back forgets all since the last write.
 */

/* Adds a row above the key's others, at once. `*before` is the last of those, or a tombstone. */
enum error index_add(struct index *index, struct bytes key, const struct key_version *version,
		     struct key_version *before);
/* The row stays in the index until index_written. */
enum error index_plan_removal(struct index *index, struct bytes key, struct revision at);
/* Likewise, but the row then becomes a marker. */
enum error index_plan_marker(struct index *index, struct bytes key, struct revision at);
void index_prepare_write(struct index *index, struct store_batch *batch);
/* `revision` is the current one after the write. This saves the index if that is due. */
void index_written(struct index *index, int64_t revision);
void index_roll_back(struct index *index);

/* Saves as closing does, and empties the cache. No batch may be under way. */
enum error index_flush(struct index *index);
/* Likewise, but takes one short step of a save. True if there is more to do. */
bool index_save_some(struct index *index);

/* For quiet times: whether the cache is far above its least size, and bringing it back there. */
bool index_cache_has_grown(const struct index *index);
void index_shrink_cache(struct index *index);

enum index_scope {
	INDEX_LIVE,	    /* each key's row at the revision, unless that is a tombstone */
	INDEX_WITH_DELETED, /* tombstones too */
	INDEX_LEASED,	    /* each key's newest row, if it has a lease */
	INDEX_ALL_ROWS,
};

/* Private: the way from the root to a page, and a position in it. */
struct index_path {
	struct page_slot *slots[INDEX_DEPTH_MAX];
	size_t depth;
	size_t position;
};

/*
 * A walk in order, which passes over the subtrees that hold nothing of its scope. Set the first
 * four fields and zero the rest. The index may be read and changed between its steps.
 */
struct index_cursor {
	struct index *index;
	enum index_scope scope;
	int64_t revision;
	struct bytes end; /* the walk stays below this key, unless it is empty */

	struct buffer key; /* these two are the row that the cursor has reached */
	struct index_entry entry;
	uint64_t steps; /* counts the pages and keys that were looked at */

	struct index_path path;
	uint64_t epoch;
};

/* Each returns ERR_NOT_FOUND at the end. The bytes may be part of the cursor's own key. */
enum error index_seek(struct index_cursor *cursor, struct bytes key);
enum error index_seek_past(struct index_cursor *cursor, struct bytes prefix);
enum error index_next(struct index_cursor *cursor);
void index_cursor_free(struct index_cursor *cursor);

/* A search among the keys that are `prefix` plus one name, with or without a slash at the end. */
struct deletion_search {
	struct bytes prefix;
	struct bytes ignored; /* an addition to the prefix that does not count */
	int64_t revision;
	int64_t latest; /* raised to the latest deletion of a key that is gone at `revision` */
	uint64_t steps;
};

enum error index_find_last_deletion(struct index *index, struct deletion_search *search);

/*
 * Reads every page, and checks that they agree with each other. If they do not, the index is
 * rebuilt, and `repairs` in its status rises.
 */
enum error index_verify(struct index *index);
