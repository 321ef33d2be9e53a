/* Checks what can be checked of one page without reading another. */
#include "store/engine/lmdb_page.h"

#include <inttypes.h>

#include "store/base/numbers.h"
#include "store/disk/directory.h"
#include "store/engine/lmdb_checksum.h"

enum error page_fail(enum table tree, uint64_t number, const char *how)
{
	const char *name = tree == TREE_FREE_LIST   ? "free pages"
			   : tree == TREE_OF_TABLES ? "tables"
						    : table_name(tree);
	return fail(ERR_CORRUPT,
		    "%s is damaged: page %" PRIu64 ", in the table of %s, %s; run revfs salvage",
		    FILE_ENGINE, number, name, how);
}

uint32_t overflow_run(const void *header, uint64_t number, uint64_t value_size, size_t page_size)
{
	const struct page_header found = page_header_of(header);
	uint32_t run;
	memcpy(&run, (const uint8_t *)header + offsetof(struct page_header, lower), sizeof run);
	const bool fits = run >= overflow_pages(value_size, page_size);
	return found.number == number && found.kind == PAGE_OVERFLOW && fits ? run : 0;
}

static uint64_t node_size(struct node_header node, bool leaf)
{
	const uint64_t data = !leaf			    ? 0
			      : node.kind == NODE_OVERFLOWS ? sizeof(uint64_t)
							    : node.size;
	return round_up(sizeof node + node.key_size + data, 2);
}

bool page_read_node(struct bytes page, size_t slot, bool leaf, struct page_node *node)
{
	if (sizeof(struct page_header) + (slot + 1) * sizeof(uint16_t) > page.size)
		return false;
	const size_t offset = page_node_offset(page.data, slot);
	if (offset % 2 != 0 || offset + sizeof node->header > page.size)
		return false;
	*node = page_node_at(page.data, slot);
	return offset + node_size(node->header, leaf) <= page.size;
}

static int compare_keys(enum table tree, struct bytes a, struct bytes b)
{
	if (tree != TREE_FREE_LIST)
		return bytes_compare(a, b);
	return (native64_load(a.data) > native64_load(b.data)) -
	       (native64_load(a.data) < native64_load(b.data));
}

static bool key_size_is_possible(enum table tree, size_t size)
{
	return tree == TREE_FREE_LIST ? size == sizeof(uint64_t)
				      : size > 0 && size <= STORE_KEY_MAX;
}

/* What is wrong with a row, or NULL. */
static const char *row_fault(enum table tree, struct page_node node)
{
	const uint16_t kind = node.header.kind;
	if (tree == TREE_OF_TABLES ? kind != NODE_TABLE : kind > NODE_OVERFLOWS)
		return "has a row of an unknown kind";
	if (kind == NODE_PLAIN && tree < ENGINE_TABLES &&
	    !row_key_is_sound(tree, node.key, bytes_of(node_data(node), node.header.size)))
		return "has a key that fails its checksum";
	return NULL;
}

static const char *nodes_fault(struct bytes page, const struct page_place *place)
{
	const size_t upper = page_header_of(page.data).upper;
	struct bytes previous = place->bounds.lower;
	uint64_t filled = 0;
	for (size_t slot = 0, count = page_node_count(page.data); slot < count; slot++) {
		struct page_node node;
		if (page_node_offset(page.data, slot) < upper ||
		    !page_read_node(page, slot, place->leaf, &node))
			return "points outside itself";
		filled += node_size(node.header, place->leaf);
		if (!place->leaf && slot == 0)
			continue;
		if (!key_size_is_possible(place->tree, node.key.size))
			return "has a key of an impossible size";
		const int order =
			previous.size > 0 ? compare_keys(place->tree, previous, node.key) : -1;
		if (order > 0 || (order == 0 && slot > 0))
			return "has keys out of order";
		previous = node.key;
		const char *fault = place->leaf ? row_fault(place->tree, node) : NULL;
		if (fault != NULL)
			return fault;
	}
	if (previous.size > 0 && place->bounds.upper.size > 0 &&
	    compare_keys(place->tree, previous, place->bounds.upper) >= 0)
		return "has keys out of order";
	return filled == page.size - upper ? NULL : "has lost a row";
}

enum error page_check(struct bytes page, const struct page_place *place)
{
	const struct page_header header = page_header_of(page.data);
	if (header.number != place->number ||
	    header.kind != (place->leaf ? PAGE_LEAF : PAGE_BRANCH))
		return page_fail(place->tree, place->number, "is overwritten");
	if (header.lower <= sizeof header || header.lower % 2 != 0 || header.lower > header.upper ||
	    header.upper > page.size)
		return page_fail(place->tree, place->number, "has impossible bounds");
	const char *fault = nodes_fault(page, place);
	return fault == NULL ? OK : page_fail(place->tree, place->number, fault);
}
