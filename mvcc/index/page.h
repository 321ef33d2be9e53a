/*
 * A page of the index, as it is in memory.
 *
 * 1. Leaves hold the rows. The rows of one key may go on over many leaves, so each row carries the
 *    revision of the next, and says by itself at which revisions it is the key's version.
 * 2. A branch's slot describes a child, loaded or not. No row below it lies before the slot's
 *    bound, except that the first slot of a branch takes whatever lies before the second.
 * 3. Only the root can be empty. The pages above a dirty page are dirty.
 */
#pragma once

#include "mvcc/index/index.h"

#define PAGE_SLOTS_MAX 32
#define LEAF_WEIGHT_PER_SLOT 4
#define LEAF_ROWS_MAX (PAGE_SLOTS_MAX * LEAF_WEIGHT_PER_SLOT)

/* What lies below a slot. The counts are exact; the rest may err towards making a walk look in. */
struct page_summary {
	int64_t living;	       /* the puts that are their key's newest row */
	int64_t leased;	       /* how many of those have a lease */
	int64_t first;	       /* no row matters to an earlier revision */
	int64_t last_change;   /* no row was made or superseded later */
	int64_t last_deletion; /* no tombstone is later */
	int64_t deleted_until; /* no tombstone was superseded later; LIFESPAN_OPEN if one never was
				*/
	int64_t least_level;   /* the fewest separators before the last byte of any key */
	struct buffer
		spans; /* encoded: when any key exists. Empty if the above is all that is known */
	bool stale;    /* computing it afresh may say more */
};

struct page_slot {
	struct buffer key; /* with `at`, the bound */
	struct revision at;
	uint64_t id;
	uint64_t stamp; /* the number of the save that last wrote the page; 0 if none has */
	struct page_summary summary;
	struct page *page; /* NULL unless it is loaded */
};

struct page_row {
	struct index_entry entry;
	uint32_t key_offset; /* the rows of one key share its bytes */
	uint32_t key_size;
};

struct page {
	uint8_t height; /* 0 for a leaf */
	bool dirty;
	uint64_t used; /* the cache's clock when it was last looked at */
	size_t count;  /* of rows or of slots */

	struct page_slot *slots; /* of a branch: room for PAGE_SLOTS_MAX */

	struct page_row *rows; /* this and the rest are a leaf's */
	size_t capacity;
	struct buffer keys; /* in order, each once */
	size_t key_count;
};

/* A place in the order of rows. With `past_prefix`, it follows all keys that start with `key`. */
struct page_target {
	struct bytes key;
	struct revision at;
	bool past_prefix;
};

/* page.c */

/* NULL if there is no memory. */
struct page *page_new(uint8_t height, size_t rows);
/* Frees the loaded pages below it too. `page` may be NULL. */
void page_free(struct page *page);
void page_slot_free(struct page_slot *slot);
size_t page_memory(const struct page *page);

static inline struct bytes page_key(const struct page *leaf, size_t position)
{
	const struct page_row *row = &leaf->rows[position];
	return bytes_of(leaf->keys.data + row->key_offset, row->key_size);
}

/* Whether a row is the first of its key in the leaf. */
static inline bool page_starts_key(const struct page *leaf, size_t position)
{
	return position == 0 ||
	       leaf->rows[position].key_offset != leaf->rows[position - 1].key_offset;
}

/* How many rows of a leaf lie at or before the target; or which slot of a branch leads there. */
size_t page_search(const struct page *page, const struct page_target *target);

/* How full a page is, in slots. */
size_t page_fill(const struct page *page);

/* A failure of any of these changes nothing. */
enum error page_insert_row(struct page *leaf, size_t position, struct bytes key,
			   const struct index_entry *entry);
void page_remove_row(struct page *leaf, size_t position);
/* Moves what lies from `position` on to a new page, and sets the bound and the page of `right`. */
enum error page_split(struct page *page, size_t position, struct page_slot *right);
/* Moves all from the page of the slot `right` to the end of `page`. */
enum error page_join(struct page *page, struct page_slot *right);

/* page_summary.c */

int64_t key_level(struct bytes key);
/* Takes account of a row that was added below the slot, or that is about to be taken away. */
void summary_add_row(struct page_summary *summary, const struct index_entry *entry, int64_t level);
void summary_remove_row(struct page_summary *summary, const struct index_entry *entry);
void summary_forget_spans(struct page_summary *summary);
/* Computes a summary from the page: all but the spans, or all of it. */
void summary_count(struct page_summary *summary, const struct page *page);
void summary_compute(struct page_summary *summary, const struct page *page);
/* Where the last span ends that starts at or before `revision`; 0 if none does. */
int64_t summary_reach(const struct page_summary *summary, int64_t revision);

/* page_codec.c. docs/internals/index.md describes the bytes. Decoding what is malformed is
 * ERR_CORRUPT. */

void page_encode(const struct page *page, uint64_t stamp, struct buffer *out);
enum error page_decode(struct bytes encoded, uint64_t stamp, struct page **page);

/* The row that leads to the saved pages. */
struct saved_root {
	int64_t revision; /* the index has every row up to here, and may have later ones */
	uint64_t rows;
	uint64_t next_id;
	uint64_t stamp;
};

void root_encode(const struct saved_root *root, const struct page_slot *slot, struct buffer *out);
enum error root_decode(struct bytes encoded, struct saved_root *root, struct page_slot *slot);
