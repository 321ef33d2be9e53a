/*
 * A page that is neither reached from a root nor free was cut off by damage, and is current. That
 * holds only while the free list can be read. Without it, such a page may be an outdated copy. Then
 * only records and pieces are taken from it, since those mean the same for as long as they exist.
 */
#include "store/salvage/page_search.h"

#include <stdlib.h>

#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/engine/lmdb_checksum.h"
#include "store/row_health.h"

#define PAGES_A_REPORT 1024

struct search {
	int file;
	size_t page_size;
	uint64_t page_count;
	const struct lmdb_snapshot *snapshot;
	const struct progress *progress;
	struct found_rows *found;
	uint8_t *reached;
	uint8_t *free;
	bool free_is_known;
	uint8_t *pages; /* one for each level */
	struct buffer overflow;
	uint64_t pages_read;
};

/* ERR_CORRUPT for all that cannot be read, bad sectors too. */
static enum error read_bytes(const struct search *search, uint64_t offset, void *out, size_t size)
{
	return file_read(search->file, FILE_ENGINE, offset, out, size) == OK ? OK : ERR_CORRUPT;
}

static bool is_available(const struct search *search, uint64_t number)
{
	return number >= LMDB_META_PAGES && number < search->page_count &&
	       !page_is_in(search->reached, number) && !page_is_in(search->free, number);
}

static enum error read_page(struct search *search, uint64_t number, uint8_t *page)
{
	if (++search->pages_read % PAGES_A_REPORT == 0) {
		progress_report(search->progress, smaller(search->pages_read, search->page_count),
				search->page_count);
		TRY(progress_check(search->progress));
	}
	return is_available(search, number)
		       ? read_bytes(search, number * search->page_size, page, search->page_size)
		       : ERR_CORRUPT;
}

/* A node's value, and where it lies in the file. */
struct stored {
	struct bytes value;
	uint64_t offset;
};

static enum error read_value(struct search *search, const uint8_t *page, struct page_node node,
			     struct stored *stored)
{
	const size_t size = node.header.size;
	*stored = (struct stored){bytes_of(node_data(node), size),
				  page_header_of(page).number * search->page_size +
					  (uint64_t)(node_data(node) - page)};
	if (node.header.kind != NODE_OVERFLOWS)
		return OK;
	const uint64_t first = native64_load(node_data(node));
	if (!is_available(search, first) ||
	    overflow_pages(size, search->page_size) > search->page_count - first)
		return ERR_CORRUPT;
	buffer_clear(&search->overflow);
	uint8_t *bytes = buffer_extend(&search->overflow, size);
	if (bytes == NULL)
		return ERR_NO_MEMORY;
	*stored = (struct stored){bytes_of(bytes, size),
				  first * search->page_size + sizeof(struct page_header)};
	return read_bytes(search, stored->offset, bytes, size);
}

/* A damaged record is taken too, since it can still say which version is lost. */
static enum error take_row(struct search *search, enum table table, struct page_node node,
			   struct stored stored)
{
	const enum record_health health = row_health(table, node.key, stored.value);
	if (health == RECORD_LOST || (health == RECORD_DAMAGED && table != TABLE_REVISIONS))
		return ERR_CORRUPT;
	const uint32_t size = (uint32_t)(stored.value.size - row_checksum_size(table));
	return found_add(search->found, table, node.key,
			 (struct found_row){.offset = stored.offset, .size = size});
}

static enum error take_free_pages(struct search *search, struct page_node node, struct bytes list)
{
	if (!free_row_is_sound(&search->snapshot->meta, node.key, list))
		return ERR_CORRUPT;
	for (uint64_t i = 0; i < free_row_count(list); i++)
		if (free_row_page(list, i) < search->page_count)
			page_add_to(search->free, free_row_page(list, i));
	return OK;
}

/* Turns damage into a hole at the place that the search has reached. */
static enum error note_damage(struct search *search, enum table tree, enum error error)
{
	if (error != ERR_CORRUPT)
		return error;
	if (tree != TREE_FREE_LIST)
		return found_add_hole(search->found, tree);
	search->free_is_known = false;
	return OK;
}

static enum error take_node(struct search *search, enum table tree, const uint8_t *page,
			    struct page_node node)
{
	struct stored stored;
	TRY(read_value(search, page, node, &stored));
	return tree == TREE_FREE_LIST ? take_free_pages(search, node, stored.value)
				      : take_row(search, tree, node, stored);
}

static enum error walk(struct search *search, const struct page_place *place, size_t level)
{
	uint8_t *page = search->pages + level * search->page_size;
	TRY(read_page(search, place->number, page));
	TRY(page_check(bytes_of(page, search->page_size), place));
	page_add_to(search->reached, place->number);
	for (size_t slot = 0; slot < page_node_count(page); slot++) {
		const struct page_node node = page_node_at(page, slot);
		enum error error;
		if (place->leaf)
			error = take_node(search, place->tree, page, node);
		else
			error = walk(search,
				     &(struct page_place){place->tree, node_child(node), level == 1,
							  child_bounds(page, slot, place->bounds)},
				     level - 1);
		TRY(note_damage(search, place->tree, error));
	}
	return OK;
}

static enum error walk_tree(struct search *search, enum table tree)
{
	const struct tree_descriptor *descriptor = snapshot_tree(search->snapshot, tree);
	const struct page_place root = {
		.tree = tree, .number = descriptor->root, .leaf = descriptor->depth == 1};
	if (descriptor->depth == 0)
		return OK;
	return note_damage(search, tree, walk(search, &root, descriptor->depth - 1U));
}

static bool wants_rows(const struct search *search, enum table table)
{
	return !found_table_is_whole(search->found, table) &&
	       (search->free_is_known || table == TABLE_REVISIONS || table == TABLE_CHUNKS);
}

/* The checksum of a row says which table it is of. */
static enum error adopt_row(struct search *search, const uint8_t *page, size_t slot,
			    enum table *table)
{
	struct page_node node;
	struct stored stored;
	if (!page_read_node(bytes_of(page, search->page_size), slot, true, &node) ||
	    node.key.size == 0 || node.key.size > STORE_KEY_MAX)
		return ERR_CORRUPT;
	TRY(read_value(search, page, node, &stored));
	for (enum table tried = 0; tried < ENGINE_TABLES; tried++) {
		const enum error error = wants_rows(search, tried)
						 ? take_row(search, tried, node, stored)
						 : ERR_CORRUPT;
		if (error != ERR_CORRUPT) {
			*table = tried;
			return error;
		}
	}
	return ERR_CORRUPT;
}

static enum error adopt_leaf(struct search *search, uint64_t number)
{
	uint8_t *page = search->pages;
	TRY(read_page(search, number, page));
	const struct page_header header = page_header_of(page);
	if (header.number != number || header.kind != PAGE_LEAF || header.lower < sizeof header ||
	    header.lower > search->page_size)
		return ERR_CORRUPT;
	const struct page_place place = {.tree = TABLE_REVISIONS, .number = number, .leaf = true};
	const bool in_order = page_check(bytes_of(page, search->page_size), &place) == OK;
	enum table table = ENGINE_TABLES;
	for (size_t slot = 0, count = page_node_count(page); slot < count; slot++) {
		const enum error error = adopt_row(search, page, slot, &table);
		TRY(error == ERR_CORRUPT ? OK : error);
		if (table == ENGINE_TABLES)
			continue;
		/* Nothing vouches for the leaf that came after this one. */
		if (error != OK || !in_order || slot + 1 == count)
			TRY(found_add_hole(search->found, table));
		search->found->tables[table].uncertain |= !search->free_is_known;
	}
	return OK;
}

static enum error adopt_leaves(struct search *search)
{
	bool wanted = false;
	for (enum table table = 0; table < ENGINE_TABLES; table++)
		wanted |= wants_rows(search, table);
	for (uint64_t number = LMDB_META_PAGES; wanted && number < search->page_count; number++) {
		const enum error error = adopt_leaf(search, number);
		TRY(error == ERR_CORRUPT ? OK : error);
	}
	return OK;
}

/* A table with as many rows as its descriptor counts has lost none. */
static void compare_counts(struct search *search)
{
	for (enum table table = 0; table < ENGINE_TABLES; table++) {
		struct found_table *found = &search->found->tables[table];
		if (found_count(search->found, table) == search->snapshot->tables[table].rows)
			buffer_clear(&found->holes);
		else if (found->holes.size == 0)
			found->uncertain = true;
	}
}

static enum error run(struct search *search)
{
	if (search->snapshot == NULL) {
		for (enum table table = 0; table < ENGINE_TABLES; table++)
			search->found->tables[table].uncertain = true;
		TRY(adopt_leaves(search));
		found_sort(search->found);
		return OK;
	}
	search->free_is_known = true;
	TRY(walk_tree(search, TREE_FREE_LIST));
	for (enum table table = 0; table < ENGINE_TABLES; table++)
		TRY(walk_tree(search, table));
	TRY(adopt_leaves(search));
	found_sort(search->found);
	compare_counts(search);
	return OK;
}

enum error search_pages(int file, size_t page_size, const struct lmdb_snapshot *snapshot,
			const struct progress *progress, struct found_rows *found)
{
	struct search search = {.file = file,
				.page_size = page_size,
				.snapshot = snapshot,
				.progress = progress,
				.found = found};
	uint64_t size;
	TRY(file_size(file, FILE_ENGINE, &size));
	search.page_count = size / page_size;
	if (snapshot != NULL && snapshot->meta.last_page < search.page_count)
		search.page_count = snapshot->meta.last_page + 1;
	search.reached = calloc(search.page_count / 8 + 1, 1);
	search.free = calloc(search.page_count / 8 + 1, 1);
	search.pages = malloc(LMDB_DEPTH_MAX * page_size);
	const enum error error =
		search.reached != NULL && search.free != NULL && search.pages != NULL
			? run(&search)
			: ERR_NO_MEMORY;
	free(search.reached);
	free(search.free);
	free(search.pages);
	buffer_free(&search.overflow);
	return error;
}
