/*
 * The inside of `struct index`, for the files that make it up.
 *
 * 1. Unless it is `damaged`, the tree has a row for each record in the store, and for each in
 *    `unwritten`, and no others.
 * 2. The last batch of a save, which has the root, follows those of the records that it covers. So
 * after any crash the saved pages are one whole tree, and the store has had every record that they
 * name.
 * 3. A batch that deletes records also lists them in the journal, which the next save deletes.
 *    So the saved tree, less the journal, plus the records after its revision, is the index.
 */
#pragma once

#include "mvcc/index/page.h"

#define ROOT_KEY BYTES("root")
#define PAGE_PREFIX BYTES("p")
#define JOURNAL_PREFIX BYTES("gone")

struct index {
	struct store *store;
	struct index_limits limits;
	struct index_status status;
	int64_t revision; /* every row up to here is in the tree */
	struct page_slot root;
	uint64_t next_id;
	uint64_t epoch; /* rises whenever a path may have become invalid */

	bool damaged;	     /* the tree is not to be trusted until it is rebuilt */
	bool hopeless;	     /* the records are too damaged for that */
	int64_t stored_rows; /* how many records the store must have */

	struct buffer unwritten; /* a byte list: a key, then its struct key_version */
	struct buffer removals;	 /* the next row of the journal */
	int64_t added_rows;	 /* the first of these lists, less the second */

	/* page_cache.c */
	uint64_t clock; /* counts the bytes of the pages that were loaded or changed */
	uint64_t trim_due;
	struct buffer scratch;

	/* index_save.c */
	bool saves;
	bool has_root; /* the store has a saved index */
	uint64_t stamp;
	int64_t journal_rows;
	bool saving; /* a save has begun, and has more steps to go */
	size_t pause_writes;
	size_t unsaved_pages;
	size_t newly_dirty; /* how many of them the latest write made */
	size_t unsaved_rows;
	size_t staged_rows;   /* added since `revision` last rose */
	struct buffer unused; /* the IDs of the saved pages that the next save deletes */
};

static inline struct page_slot *path_end(const struct index_path *path)
{
	return path->slots[path->depth - 1];
}

/* page_cache.c */

/*
 * Makes sure that the page of a slot is in memory. `parent` holds the slot, and is NULL for the
 * root. Finding damage sets `damaged`.
 */
enum error cache_load(struct index *index, const struct page *parent, struct page_slot *slot);
enum error cache_load_end(struct index *index, const struct index_path *path);
void cache_mark_dirty(struct index *index, struct page *page);
/* Reads a row of TABLE_INDEX into `scratch`, and verifies it. */
enum error cache_read_row(struct index *index, struct bytes key, struct bytes *value);
/* Frees saved pages if there are too many, but never `kept`, which may be NULL, or those above. */
void cache_trim(struct index *index, struct page *kept);
/* Does that now, and keeps no more than `limit` bytes. */
void cache_shrink(struct index *index, struct page *kept, size_t limit);

/* index_tree.c. These neither repair the tree nor trim the cache. */

/* Points the path at the key's newest row at or before `at`. ERR_NOT_FOUND if there is none. */
enum error tree_find(struct index *index, struct bytes key, struct revision at,
		     struct index_path *path);
enum error tree_add(struct index *index, struct bytes key, const struct key_version *version,
		    struct key_version *before);
/* ERR_NOT_FOUND if there is no such row. */
enum error tree_remove(struct index *index, struct bytes key, struct revision at);
enum error tree_make_marker(struct index *index, struct bytes key, struct revision at);

static inline struct index_entry *path_entry(const struct index_path *path)
{
	return &path_end(path)->page->rows[path->position].entry;
}

/* index_batch.c */

enum error index_apply_journal(struct index *index);

/* index_save.c */

/* Reads the root, and applies the journal. ERR_NOT_FOUND if no index is saved. */
enum error index_load_saved(struct index *index);
/* Deletes all of TABLE_INDEX. If it cannot, the index is not saved from now on. */
void index_delete_saved(struct index *index);
/* False for an index so small that building it is as fast as loading it. */
bool index_is_worth_saving(const struct index *index);
/* Call it after each write. It takes one step of a save, if one is due or under way. */
void index_save_if_due(struct index *index);
/* Saves all at once. */
enum error index_save(struct index *index);
/* For a build: writes the pages without the root, which makes them count, to free their memory. */
enum error index_spill(struct index *index);
/* Has the next save delete the slot's saved page. */
void index_retire_page(struct index *index, const struct page_slot *slot);
void index_summarize(struct page_slot *slot);

/* index_build.c */

/* Starts each try of a call: rebuilds the tree if it is damaged, and trims the cache. */
enum error index_begin(struct index *index);

/* Whether a call that has failed should be tried again, which it is once. */
static inline bool index_retries(const struct index *index, enum error error, bool *retried)
{
	const bool again = error != OK && index->damaged && !*retried;
	*retried = true;
	return again;
}
