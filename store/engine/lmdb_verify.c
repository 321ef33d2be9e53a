/*
 * Walks an LMDB file as LMDB 0.9 lays it out on a 64-bit machine, and holds it to these rules:
 * 1. The two meta pages describe consecutive transactions.
 * 2. Every other page is in one tree or on the free list, exactly once.
 * 3. The nodes of a page fill its upper part exactly, in key order, within their parent's bounds.
 * 4. Each tree has the depth, pages and rows that its descriptor counts.
 * It reads the file and does not map it, since a fault for each page costs more than a copy.
 */
#include "store/engine/lmdb_verify.h"

#include <inttypes.h>
#include <stdlib.h>

#include "store/disk/file.h"
#include "store/engine/engine.h"
#include "store/engine/lmdb_checksum.h"

#define LMDB_MAGIC 0xBEEFC0DE
#define PAGE_SIZE_MIN 4096
#define PAGE_SIZE_MAX 32768
#define DEPTH_MAX 30
#define WINDOW_SIZE (128 * KIB)
#define WINDOW_GAP_MAX 8 /* pages that may lie between leaves which count as a run */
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
	int file;
	uint8_t *window; /* a run of pages; behind it lies a page for each level of branches */
	uint64_t window_first;
	uint64_t window_end;
	struct buffer overflow;
	size_t page_size;
	uint64_t file_pages; /* free pages at the end may lie beyond them */
	uint8_t *seen;	     /* a bit for each page */
	uint64_t seen_count;
	struct descriptor tables[ENGINE_TABLES];
	bool found[ENGINE_TABLES];
};

struct walk {
	struct verifier *verifier;
	enum tree_kind kind;
	enum table table;
	struct descriptor counted;
	uint8_t previous[STORE_KEY_MAX]; /* the last key passed */
	size_t previous_size;
	bool may_equal; /* that was a branch's, which the next row may repeat */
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

static enum error check_header(const struct walk *walk, uint64_t page, enum page_kind kind,
			       const struct page_header *header)
{
	return header->number == page && header->kind == kind
		       ? OK
		       : damaged(walk, page, "is overwritten");
}

/* A leaf lasts until the next is read, and a branch until the next of its height. */
static enum error read_page(struct verifier *verifier, uint64_t page, unsigned height,
			    const uint8_t **start)
{
	const size_t page_size = verifier->page_size;
	if (height > 1) {
		uint8_t *branch = verifier->window + WINDOW_SIZE + (height - 2) * page_size;
		*start = branch;
		return file_read(verifier->file, verifier->name, page * page_size, branch,
				 page_size);
	}
	if (page < verifier->window_first || page >= verifier->window_end) {
		const bool in_run = page - verifier->window_end < WINDOW_GAP_MAX;
		const uint64_t count =
			in_run ? smaller(WINDOW_SIZE / page_size, verifier->file_pages - page) : 1;
		TRY(file_read(verifier->file, verifier->name, page * page_size, verifier->window,
			      count * page_size));
		verifier->window_first = page;
		verifier->window_end = page + count;
	}
	*start = verifier->window + (page - verifier->window_first) * page_size;
	return OK;
}

/* Points `value` at its bytes, but only if they will be looked at. */
static enum error follow_overflow(struct walk *walk, struct bytes *value)
{
	struct verifier *verifier = walk->verifier;
	const uint64_t page = load_number(value->data);
	const uint64_t offset = page * verifier->page_size;
	struct page_header header;
	TRY(account_written(walk, page));
	TRY(file_read(verifier->file, verifier->name, offset, &header, sizeof header));
	TRY(check_header(walk, page, PAGE_OVERFLOW, &header));
	uint32_t run;
	memcpy(&run, (const uint8_t *)&header + offsetof(struct page_header, lower), sizeof run);
	if ((uint64_t)run * verifier->page_size < sizeof header + value->size)
		return damaged(walk, page, "is too short for its value");
	for (uint32_t i = 1; i < run; i++)
		TRY(account_written(walk, page + i));
	walk->counted.overflow_pages += run;
	if (walk->kind == TREE_OF_ROWS && row_checksum_size(walk->table) == 0)
		return OK;
	buffer_clear(&verifier->overflow);
	uint8_t *bytes = buffer_extend(&verifier->overflow, value->size);
	if (bytes == NULL)
		return ERR_NO_MEMORY;
	value->data = bytes;
	return file_read(verifier->file, verifier->name, offset + sizeof header, bytes,
			 value->size);
}

static enum error pass_key(struct walk *walk, uint64_t page, struct bytes key, bool of_branch)
{
	const bool numeric = walk->kind == TREE_FREE_LIST;
	if (numeric ? key.size != sizeof(uint64_t) : key.size == 0 || key.size > STORE_KEY_MAX)
		return damaged(walk, page, "has a key of an impossible size");
	const struct bytes previous = bytes_of(walk->previous, walk->previous_size);
	if (previous.size > 0) {
		const int order = !numeric ? bytes_compare(previous, key)
				  : load_number(previous.data) < load_number(key.data)
					  ? -1
					  : !bytes_equal(previous, key);
		if (order > 0 || (order == 0 && !walk->may_equal))
			return damaged(walk, page, "has keys out of order");
	}
	memcpy(walk->previous, key.data, key.size);
	walk->previous_size = key.size;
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
			walk->verifier->found[table] = true;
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

/* `height` is 1 at a leaf. */
static enum error walk_page(struct walk *walk, uint64_t page, unsigned height)
{
	const size_t page_size = walk->verifier->page_size;
	const bool leaf = height == 1;
	struct page_header header;
	const uint8_t *start;
	TRY(account_written(walk, page));
	TRY(read_page(walk->verifier, page, height, &start));
	memcpy(&header, start, sizeof header);
	TRY(check_header(walk, page, leaf ? PAGE_LEAF : PAGE_BRANCH, &header));
	if (header.lower <= sizeof header || header.lower % 2 != 0 || header.lower > header.upper ||
	    header.upper > page_size)
		return damaged(walk, page, "has impossible bounds");
	*(leaf ? &walk->counted.leaf_pages : &walk->counted.branch_pages) += 1;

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

static enum error walk_file(struct verifier *verifier)
{
	TRY(walk_tree(verifier, TREE_OF_TABLES, 0, &verifier->meta.tables));
	for (enum table table = 0; table < ENGINE_TABLES; table++) {
		if (verifier->found[table])
			TRY(walk_tree(verifier, TREE_OF_ROWS, table, &verifier->tables[table]));
		else if (!table_is_optional(table))
			return fail(ERR_CORRUPT, "%s is damaged: it lacks a table", verifier->name);
	}
	TRY(walk_tree(verifier, TREE_FREE_LIST, 0, &verifier->meta.free_list));
	if (verifier->seen_count + LMDB_META_PAGES != verifier->meta.last_page + 1)
		return fail(ERR_CORRUPT, "%s is damaged: some pages are neither used nor free",
			    verifier->name);
	return OK;
}

static enum error read_meta(struct verifier *verifier, uint64_t size)
{
	struct meta_page metas[LMDB_META_PAGES];
	size_t page_size = 0;
	for (size_t i = 0; i < LMDB_META_PAGES; i++) {
		const struct meta_page *meta = &metas[i];
		TRY(file_read(verifier->file, verifier->name, i * page_size, &metas[i],
			      sizeof *meta));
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
	struct verifier verifier = {.name = name, .file = file};
	uint64_t size;
	TRY(file_size(file, name, &size));
	TRY(read_meta(&verifier, size));
	verifier.window = malloc(WINDOW_SIZE + DEPTH_MAX * verifier.page_size);
	verifier.seen = calloc(verifier.meta.last_page / 8 + 1, 1);
	const enum error error = verifier.window != NULL && verifier.seen != NULL
					 ? walk_file(&verifier)
					 : ERR_NO_MEMORY;
	free(verifier.window);
	free(verifier.seen);
	buffer_free(&verifier.overflow);
	return error;
}
