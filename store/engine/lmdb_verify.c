/*
 * Walks an LMDB file, and holds it to these rules:
 * 1. The two meta pages describe consecutive transactions.
 * 2. Every other page is in one tree or on the free list, exactly once.
 * 3. Each page of a tree passes page_check.
 * 4. Each tree has the depth, pages and rows that its descriptor counts.
 * It reads the file and does not map it, since a fault for each page costs more than a copy.
 */
#include "store/engine/lmdb_verify.h"

#include <stdlib.h>

#include "store/base/buffer.h"
#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/engine/lmdb_snapshot.h"

#define WINDOW_SIZE (128 * KIB)
#define WINDOW_GAP_MAX 8 /* pages that may lie between leaves which count as a run */

struct verifier {
	struct lmdb_snapshot snapshot;
	int file;
	uint8_t *window; /* a run of pages; behind it lies a page for each level of branches */
	uint64_t window_first;
	uint64_t window_end;
	struct buffer overflow;
	size_t page_size;
	uint64_t file_pages; /* free pages at the end may lie beyond them */
	uint8_t *seen;
	uint64_t seen_count;

	enum table tree; /* that is being walked */
	struct tree_descriptor counted;
};

static enum error account(struct verifier *verifier, uint64_t page)
{
	if (page < LMDB_META_PAGES || page > verifier->snapshot.meta.last_page)
		return page_fail(verifier->tree, page, "does not exist");
	if (page_is_in(verifier->seen, page))
		return page_fail(verifier->tree, page, "is used twice");
	page_add_to(verifier->seen, page);
	verifier->seen_count++;
	return OK;
}

static enum error account_written(struct verifier *verifier, uint64_t page)
{
	TRY(account(verifier, page));
	return page < verifier->file_pages ? OK
					   : page_fail(verifier->tree, page,
						       "lies past the end: the file is cut short");
}

/* A leaf lasts until the next is read, and a branch until the next of its height. */
static enum error read_page(struct verifier *verifier, uint64_t page, unsigned height,
			    const uint8_t **start)
{
	const size_t page_size = verifier->page_size;
	if (height > 1) {
		uint8_t *branch = verifier->window + WINDOW_SIZE + (height - 2) * page_size;
		*start = branch;
		return file_read(verifier->file, FILE_ENGINE, page * page_size, branch, page_size);
	}
	if (page < verifier->window_first || page >= verifier->window_end) {
		const bool in_run = page - verifier->window_end < WINDOW_GAP_MAX;
		const uint64_t count =
			in_run ? smaller(WINDOW_SIZE / page_size, verifier->file_pages - page) : 1;
		TRY(file_read(verifier->file, FILE_ENGINE, page * page_size, verifier->window,
			      count * page_size));
		verifier->window_first = page;
		verifier->window_end = page + count;
	}
	*start = verifier->window + (page - verifier->window_first) * page_size;
	return OK;
}

/* Points `value` at its bytes, but only in the free list, where they will be looked at. */
static enum error follow_overflow(struct verifier *verifier, struct bytes *value)
{
	const uint64_t page = native64_load(value->data);
	const uint64_t offset = page * verifier->page_size;
	struct page_header header;
	TRY(account_written(verifier, page));
	TRY(file_read(verifier->file, FILE_ENGINE, offset, &header, sizeof header));
	const uint32_t run = overflow_run(&header, page, value->size, verifier->page_size);
	if (run == 0)
		return page_fail(verifier->tree, page, "is overwritten");
	for (uint32_t i = 1; i < run; i++)
		TRY(account_written(verifier, page + i));
	verifier->counted.overflow_pages += run;
	if (verifier->tree != TREE_FREE_LIST)
		return OK;
	buffer_clear(&verifier->overflow);
	uint8_t *bytes = buffer_extend(&verifier->overflow, value->size);
	if (bytes == NULL)
		return ERR_NO_MEMORY;
	value->data = bytes;
	return file_read(verifier->file, FILE_ENGINE, offset + sizeof header, bytes, value->size);
}

static enum error pass_row(struct verifier *verifier, uint64_t page, struct page_node node)
{
	struct bytes value = bytes_of(node_data(node), node.header.size);
	if (node.header.kind == NODE_OVERFLOWS)
		TRY(follow_overflow(verifier, &value));
	verifier->counted.rows++;
	if (verifier->tree != TREE_FREE_LIST)
		return OK;
	if (!free_row_is_sound(&verifier->snapshot.meta, node.key, value))
		return page_fail(TREE_FREE_LIST, page, "has a malformed list");
	for (uint64_t i = 0; i < free_row_count(value); i++)
		TRY(account(verifier, free_row_page(value, i)));
	return OK;
}

/* `height` is 1 at a leaf. */
static enum error walk_page(struct verifier *verifier, uint64_t number, unsigned height,
			    struct key_bounds bounds)
{
	const struct page_place place = {verifier->tree, number, height == 1, bounds};
	const uint8_t *page;
	TRY(account_written(verifier, number));
	TRY(read_page(verifier, number, height, &page));
	TRY(page_check(bytes_of(page, verifier->page_size), &place));
	*(place.leaf ? &verifier->counted.leaf_pages : &verifier->counted.branch_pages) += 1;
	for (size_t slot = 0; slot < page_node_count(page); slot++) {
		const struct page_node node = page_node_at(page, slot);
		TRY(place.leaf ? pass_row(verifier, number, node)
			       : walk_page(verifier, node_child(node), height - 1,
					   child_bounds(page, slot, bounds)));
	}
	return OK;
}

static enum error walk_tree(struct verifier *verifier, enum table tree)
{
	const struct tree_descriptor *wanted = snapshot_tree(&verifier->snapshot, tree);
	const struct tree_descriptor *counted = &verifier->counted;
	verifier->tree = tree;
	verifier->counted = (struct tree_descriptor){0};
	if (wanted->depth > 0)
		TRY(walk_page(verifier, wanted->root, wanted->depth, (struct key_bounds){0}));
	if (counted->rows != wanted->rows || counted->leaf_pages != wanted->leaf_pages ||
	    counted->branch_pages != wanted->branch_pages ||
	    counted->overflow_pages != wanted->overflow_pages)
		return page_fail(tree, wanted->root, "does not lead to all that was written");
	return OK;
}

static enum error walk_file(struct verifier *verifier)
{
	for (enum table tree = 0; tree <= TREE_OF_TABLES; tree++)
		TRY(walk_tree(verifier, tree));
	if (verifier->seen_count + LMDB_META_PAGES != verifier->snapshot.meta.last_page + 1)
		return fail(
			ERR_CORRUPT,
			"%s is damaged: some pages are neither used nor free; run revfs salvage",
			FILE_ENGINE);
	return OK;
}

enum error lmdb_verify(int file)
{
	struct verifier verifier = {.file = file};
	uint64_t size;
	TRY(file_size(file, FILE_ENGINE, &size));
	TRY(meta_read(file, &verifier.snapshot.meta));
	TRY(snapshot_read_tables(&verifier.snapshot, file));
	verifier.page_size = snapshot_page_size(&verifier.snapshot);
	verifier.file_pages = size / verifier.page_size;
	verifier.window = malloc(WINDOW_SIZE + LMDB_DEPTH_MAX * verifier.page_size);
	verifier.seen = calloc(verifier.snapshot.meta.last_page / 8 + 1, 1);
	const enum error error = verifier.window != NULL && verifier.seen != NULL
					 ? walk_file(&verifier)
					 : ERR_NO_MEMORY;
	free(verifier.window);
	free(verifier.seen);
	buffer_free(&verifier.overflow);
	return error;
}
