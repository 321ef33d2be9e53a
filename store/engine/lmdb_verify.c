/*
 * Walks an LMDB file as LMDB 0.9 lays it out on a 64-bit machine, and holds it to these rules:
 * 1. The two meta pages describe consecutive transactions.
 * 2. Every other page is in one tree or on the free list, exactly once.
 * 3. The nodes of a page fill its upper part exactly, in key order, within their parent's bounds.
 * 4. Each tree has the depth, pages and rows that its descriptor counts.
 */
#include "store/engine/lmdb_verify.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "store/disk/file.h"
#include "store/engine/engine.h"
#include "store/engine/guard.h"
#include "store/engine/lmdb_seal.h"

#define LMDB_MAGIC 0xBEEFC0DE
#define PAGE_SIZE_MIN 4096
#define PAGE_SIZE_MAX 32768
#define DEPTH_MAX 30
#define USUAL_KEY_END 20
#define LEAVES_AHEAD 2
#define NO_PAGE UINT64_MAX
#define FREE_LIST_FLAGS 0x4008 /* MDB_INTEGERKEY, and MDB_NOSUBDIR of the environment */

enum page_kind {
	PAGE_BRANCH = 1,
	PAGE_LEAF = 2,
	PAGE_OVERFLOW = 4,
	PAGE_META = 8
};
enum node_kind {
	NODE_PLAIN = 0,
	NODE_OVERFLOWS = 1,
	NODE_TABLE = 2
};
enum tree_kind {
	TREE_FREE_LIST,
	TREE_OF_TABLES,
	TREE_OF_ROWS
};

struct page_header {
	uint64_t number;
	uint16_t unused;
	uint16_t kind;
	uint16_t lower; /* with `upper`, the length of a run of overflow pages */
	uint16_t upper;
};

struct node_header {
	uint32_t size; /* in a branch, with `kind`, the child's page */
	uint16_t kind;
	uint16_t key_size;
};

struct descriptor {
	uint32_t page_size; /* in the free list's alone */
	uint16_t flags;
	uint16_t depth;
	uint64_t branch_pages;
	uint64_t leaf_pages;
	uint64_t overflow_pages;
	uint64_t rows;
	uint64_t root;
};

struct meta_page {
	struct page_header header;
	uint32_t magic;
	uint32_t version;
	uint64_t address;
	uint64_t map_size;
	struct descriptor free_list;
	struct descriptor tables;
	uint64_t last_page;
	uint64_t transaction;
};

struct verifier {
	const char *name;
	struct meta_page meta;
	const uint8_t *map;
	size_t page_size;
	uint64_t file_pages; /* free pages at the end may lie beyond them */
	uint8_t *seen;	     /* a bit for each page */
	uint64_t seen_count;
	struct descriptor tables[ENGINE_TABLES];
	unsigned tables_found;
};

struct walk {
	struct verifier *verifier;
	enum tree_kind kind;
	enum table table;
	struct descriptor counted;
	struct bytes previous; /* the last key passed */
	bool may_equal;	       /* that was a branch's, which the next row may repeat */
};

static enum error damaged(const struct walk *walk, uint64_t page, const char *how)
{
	const char *tree = walk->kind == TREE_OF_ROWS	  ? table_name(walk->table)
			   : walk->kind == TREE_FREE_LIST ? "free pages"
							  : "tables";
	return fail(ERR_CORRUPT, "%s is damaged: page %" PRIu64 ", in the table of %s, %s",
		    walk->verifier->name, page, tree, how);
}

static uint64_t load_number(const uint8_t *at)
{
	uint64_t number;
	memcpy(&number, at, sizeof number);
	return number;
}

static enum error account(struct walk *walk, uint64_t page)
{
	struct verifier *verifier = walk->verifier;
	if (page < LMDB_META_PAGES || page > verifier->meta.last_page)
		return damaged(walk, page, "does not exist");
	if ((verifier->seen[page / 8] & (1U << page % 8)) != 0)
		return damaged(walk, page, "is used twice");
	verifier->seen[page / 8] |= (uint8_t)(1U << page % 8);
	verifier->seen_count++;
	return OK;
}

static enum error account_written(struct walk *walk, uint64_t page)
{
	TRY(account(walk, page));
	return page < walk->verifier->file_pages
		       ? OK
		       : damaged(walk, page, "lies past the end: the file is cut short");
}

static enum error enter_page(struct walk *walk, uint64_t page, enum page_kind kind,
			     struct page_header *header)
{
	TRY(account_written(walk, page));
	memcpy(header, walk->verifier->map + page * walk->verifier->page_size, sizeof *header);
	return header->number == page && header->kind == kind
		       ? OK
		       : damaged(walk, page, "is overwritten");
}

static enum error follow_overflow(struct walk *walk, struct bytes *value)
{
	const size_t page_size = walk->verifier->page_size;
	const uint64_t page = load_number(value->data);
	struct page_header header;
	TRY(enter_page(walk, page, PAGE_OVERFLOW, &header));
	uint32_t run;
	value->data = walk->verifier->map + page * page_size + sizeof header;
	memcpy(&run, value->data - sizeof run, sizeof run);
	if ((uint64_t)run * page_size < sizeof header + value->size)
		return damaged(walk, page, "is too short for its value");
	for (uint32_t i = 1; i < run; i++)
		TRY(account_written(walk, page + i));
	walk->counted.overflow_pages += run;
	return OK;
}

static enum error pass_key(struct walk *walk, uint64_t page, struct bytes key, bool of_branch)
{
	const bool numeric = walk->kind == TREE_FREE_LIST;
	if (numeric ? key.size != sizeof(uint64_t) : key.size == 0 || key.size > STORE_KEY_MAX)
		return damaged(walk, page, "has a key of an impossible size");
	if (walk->previous.size > 0) {
		const int order = !numeric ? bytes_compare(walk->previous, key)
				  : load_number(walk->previous.data) < load_number(key.data)
					  ? -1
					  : !bytes_equal(walk->previous, key);
		if (order > 0 || (order == 0 && !walk->may_equal))
			return damaged(walk, page, "has keys out of order");
	}
	walk->previous = key;
	walk->may_equal = of_branch;
	return OK;
}

/* A transaction's number, then a count and that many pages in falling order. */
static enum error pass_free_pages(struct walk *walk, uint64_t page, struct bytes key,
				  struct bytes list)
{
	const uint64_t transaction = load_number(key.data);
	if (transaction == 0 || transaction > walk->verifier->meta.transaction ||
	    list.size < sizeof(uint64_t) || load_number(list.data) >= list.size / sizeof(uint64_t))
		return damaged(walk, page, "has a malformed list");
	uint64_t previous = NO_PAGE;
	for (uint64_t i = 1; i <= load_number(list.data); i++) {
		const uint64_t free_page = load_number(list.data + i * sizeof(uint64_t));
		if (free_page >= previous)
			return damaged(walk, page, "has a list out of order");
		TRY(account(walk, free_page));
		previous = free_page;
	}
	return OK;
}

static enum error pass_table(struct walk *walk, uint64_t page, struct bytes key, struct bytes value)
{
	for (enum table table = 0; table < ENGINE_TABLES; table++) {
		if (value.size == sizeof(struct descriptor) &&
		    bytes_equal(key, bytes_of_string(table_name(table)))) {
			memcpy(&walk->verifier->tables[table], value.data, value.size);
			walk->verifier->tables_found++;
			return OK;
		}
	}
	return damaged(walk, page, "names an unknown table");
}

static enum error pass_row(struct walk *walk, uint64_t page, struct node_header node,
			   struct bytes key)
{
	struct bytes value = bytes_of(key.data + key.size, node.size);
	if (walk->kind == TREE_OF_TABLES ? node.kind != NODE_TABLE : node.kind > NODE_OVERFLOWS)
		return damaged(walk, page, "has a row of an unknown kind");
	TRY(pass_key(walk, page, key, false));
	if (node.kind == NODE_OVERFLOWS)
		TRY(follow_overflow(walk, &value));
	walk->counted.rows++;
	if (walk->kind == TREE_FREE_LIST)
		return pass_free_pages(walk, page, key, value);
	if (walk->kind == TREE_OF_TABLES)
		return pass_table(walk, page, key, value);
	return row_key_is_sound(walk->table, key, value)
		       ? OK
		       : damaged(walk, page, "has a key that fails its checksum");
}

/* The leaf that a slot of a branch leads to, or NULL. Nothing has been verified yet. */
static const uint8_t *peek_at_leaf(const struct verifier *verifier, const uint8_t *branch,
				   size_t slot, size_t slots_end)
{
	uint16_t offset;
	struct node_header node;
	if (slot >= slots_end)
		return NULL;
	memcpy(&offset, branch + slot, sizeof offset);
	if (offset + sizeof node > verifier->page_size)
		return NULL;
	memcpy(&node, branch + offset, sizeof node);
	return node.size < verifier->file_pages ? verifier->map + node.size * verifier->page_size
						: NULL;
}

/* The walk's time is all cache misses: fetch one leaf's header, and the rows of a nearer one. */
PREFETCHING void fetch_ahead(const struct verifier *verifier, const uint8_t *branch, size_t slot,
			     size_t slots_end)
{
	const size_t step = LEAVES_AHEAD * sizeof(uint16_t);
	__builtin_prefetch(peek_at_leaf(verifier, branch, slot + 2 * step, slots_end));
	const uint8_t *leaf = peek_at_leaf(verifier, branch, slot + step, slots_end);
	if (leaf == NULL)
		return;
	struct page_header header;
	memcpy(&header, leaf, sizeof header);
	for (size_t at = sizeof header; at < smaller(header.lower, 2 * CACHE_LINE);
	     at += sizeof(uint16_t)) {
		uint16_t offset;
		memcpy(&offset, leaf + at, sizeof offset);
		__builtin_prefetch(leaf + offset);
		__builtin_prefetch(leaf + offset + USUAL_KEY_END);
	}
}

/* `height` is 1 at a leaf. */
static enum error walk_page(struct walk *walk, uint64_t page, unsigned height)
{
	const size_t page_size = walk->verifier->page_size;
	const bool leaf = height == 1;
	struct page_header header;
	TRY(enter_page(walk, page, leaf ? PAGE_LEAF : PAGE_BRANCH, &header));
	if (header.lower <= sizeof header || header.lower % 2 != 0 || header.lower > header.upper ||
	    header.upper > page_size)
		return damaged(walk, page, "has impossible bounds");
	*(leaf ? &walk->counted.leaf_pages : &walk->counted.branch_pages) += 1;

	const uint8_t *start = walk->verifier->map + page * page_size;
	uint64_t filled = 0;
	for (size_t slot = sizeof header; slot < header.lower; slot += sizeof(uint16_t)) {
		uint16_t offset;
		struct node_header node;
		memcpy(&offset, start + slot, sizeof offset);
		if (offset < header.upper || offset % 2 != 0 || offset + sizeof node > page_size)
			return damaged(walk, page, "points outside itself");
		memcpy(&node, start + offset, sizeof node);
		const uint64_t data = !leaf			    ? 0
				      : node.kind == NODE_OVERFLOWS ? sizeof(uint64_t)
								    : node.size;
		const uint64_t size = round_up(sizeof node + node.key_size + data, 2);
		if (offset + size > page_size)
			return damaged(walk, page, "has a row that runs past its end");
		filled += size;
		const struct bytes key = bytes_of(start + offset + sizeof node, node.key_size);
		if (leaf) {
			TRY(pass_row(walk, page, node, key));
			continue;
		}
		if (height == 2)
			fetch_ahead(walk->verifier, start, slot, header.lower);
		/* The first key of a branch is never looked at. */
		if (slot > sizeof header)
			TRY(pass_key(walk, page, key, true));
		TRY(walk_page(walk, (uint64_t)node.kind << 32 | node.size, height - 1));
	}
	return filled == page_size - header.upper ? OK : damaged(walk, page, "has lost a row");
}

static enum error walk_tree(struct verifier *verifier, enum tree_kind kind, enum table table,
			    const struct descriptor *tree)
{
	struct walk walk = {.verifier = verifier, .kind = kind, .table = table};
	const uint16_t flags = kind == TREE_FREE_LIST ? FREE_LIST_FLAGS : 0;
	if (tree->flags != flags || tree->depth > DEPTH_MAX ||
	    (tree->depth == 0) != (tree->root == NO_PAGE))
		return damaged(&walk, tree->root, "is described wrongly");
	if (tree->depth > 0)
		TRY(walk_page(&walk, tree->root, tree->depth));
	if (walk.counted.rows != tree->rows || walk.counted.leaf_pages != tree->leaf_pages ||
	    walk.counted.branch_pages != tree->branch_pages ||
	    walk.counted.overflow_pages != tree->overflow_pages)
		return damaged(&walk, tree->root, "does not lead to all that was written");
	return OK;
}

static enum error walk_file(void *context)
{
	struct verifier *verifier = context;
	TRY(walk_tree(verifier, TREE_OF_TABLES, 0, &verifier->meta.tables));
	if (verifier->tables_found != ENGINE_TABLES)
		return fail(ERR_CORRUPT, "%s is damaged: it lacks a table", verifier->name);
	for (enum table table = 0; table < ENGINE_TABLES; table++)
		TRY(walk_tree(verifier, TREE_OF_ROWS, table, &verifier->tables[table]));
	TRY(walk_tree(verifier, TREE_FREE_LIST, 0, &verifier->meta.free_list));
	if (verifier->seen_count + LMDB_META_PAGES != verifier->meta.last_page + 1)
		return fail(ERR_CORRUPT, "%s is damaged: some pages are neither used nor free",
			    verifier->name);
	return OK;
}

static enum error read_meta(int file, struct verifier *verifier, uint64_t size)
{
	struct meta_page metas[LMDB_META_PAGES];
	size_t page_size = 0;
	for (size_t i = 0; i < LMDB_META_PAGES; i++) {
		const struct meta_page *meta = &metas[i];
		TRY(file_read(file, verifier->name, i * page_size, &metas[i], sizeof *meta));
		page_size = metas[0].free_list.page_size;
		if (meta->header.kind != PAGE_META || meta->magic != LMDB_MAGIC ||
		    meta->version != 1 || meta->address != 0 || meta->transaction % 2 != i ||
		    meta->free_list.page_size != page_size || page_size < PAGE_SIZE_MIN ||
		    page_size > PAGE_SIZE_MAX || (page_size & (page_size - 1)) != 0)
			return fail(ERR_CORRUPT, "%s is damaged: meta page %zu is overwritten",
				    verifier->name, i);
	}
	const bool newer = metas[1].transaction > metas[0].transaction;
	verifier->meta = metas[newer];
	verifier->page_size = page_size;
	verifier->file_pages = size / page_size;
	/* A page beyond the file is free, so the file holds its number. */
	if (metas[newer].transaction - metas[!newer].transaction != 1 ||
	    verifier->meta.last_page > size)
		return fail(ERR_CORRUPT, "%s is damaged: its meta pages disagree with the rest",
			    verifier->name);
	return OK;
}

enum error lmdb_verify(int file, const char *name)
{
	struct verifier verifier = {.name = name};
	uint64_t size;
	TRY(file_size(file, name, &size));
	TRY(read_meta(file, &verifier, size));
	void *map = mmap(NULL, size, PROT_READ, MAP_SHARED, file, 0);
	if (map == MAP_FAILED)
		return fail_errno("cannot map %s", name);
	verifier.map = map;
	verifier.seen = calloc(verifier.meta.last_page / 8 + 1, 1);
	const enum error error =
		verifier.seen != NULL ? guard_run(name, walk_file, &verifier) : ERR_NO_MEMORY;
	free(verifier.seen);
	(void)munmap(map, size);
	return error;
}
