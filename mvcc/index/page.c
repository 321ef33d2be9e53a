/* Searching and changing one page. */
#include "mvcc/index/page.h"

#include <stdlib.h>

#include "store/base/numbers.h"

#define KEY_BYTES_PER_SLOT 512 /* so a leaf holds fewer keys if they are very long */
#define ROWS_GROWTH 16

struct page *page_new(uint8_t height, size_t rows)
{
	struct page *page = calloc(1, sizeof *page);
	if (page == NULL)
		return NULL;
	page->height = height;
	if (height > 0) {
		page->slots = malloc(PAGE_SLOTS_MAX * sizeof *page->slots);
	} else {
		page->capacity = larger(rows, 1);
		page->rows = malloc(page->capacity * sizeof *page->rows);
	}
	if (page->slots != NULL || page->rows != NULL)
		return page;
	free(page);
	return NULL;
}

void page_slot_free(struct page_slot *slot)
{
	page_free(slot->page);
	buffer_free(&slot->key);
	buffer_free(&slot->summary.spans);
	*slot = (struct page_slot){0};
}

void page_free(struct page *page)
{
	if (page == NULL)
		return;
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		page_slot_free(&page->slots[i]);
	free(page->slots);
	free(page->rows);
	buffer_free(&page->keys);
	free(page);
}

size_t page_memory(const struct page *page)
{
	if (page->height == 0)
		return sizeof *page + page->capacity * sizeof *page->rows + page->keys.capacity;
	size_t size = sizeof *page + PAGE_SLOTS_MAX * sizeof *page->slots;
	for (size_t i = 0; i < page->count; i++)
		size += page->slots[i].key.capacity + page->slots[i].summary.spans.capacity;
	return size;
}

static inline bool lies_after(struct bytes key, struct revision at,
			      const struct page_target *target)
{
	if (target->past_prefix && key.size > target->key.size)
		key.size = target->key.size;
	const int order = bytes_compare(key, target->key);
	return order > 0 ||
	       (order == 0 && !target->past_prefix && revision_compare(at, target->at) > 0);
}

size_t page_search(const struct page *page, const struct page_target *target)
{
	const size_t first = page->height > 0;
	size_t low = first;
	size_t high = page->count;
	while (low < high) {
		const size_t middle = (low + high) / 2;
		if (page->height > 0 ? lies_after(buffer_bytes(&page->slots[middle].key),
						  page->slots[middle].at, target)
				     : lies_after(page_key(page, middle),
						  page->rows[middle].entry.version.at, target))
			high = middle;
		else
			low = middle + 1;
	}
	return low - first;
}

size_t page_fill(const struct page *page)
{
	if (page->height > 0)
		return page->count;
	/* One more row and its key must fit in a leaf that is not full. */
	const size_t by_rows = (page->count + page->key_count + 1) / LEAF_WEIGHT_PER_SLOT;
	return larger(by_rows, page->key_count > 1 ? page->keys.size / KEY_BYTES_PER_SLOT : 0);
}

static enum error reserve(struct page *leaf, size_t rows, size_t key_bytes)
{
	if (leaf->count + rows > leaf->capacity) {
		const size_t capacity = leaf->count + rows + ROWS_GROWTH;
		struct page_row *grown = realloc(leaf->rows, capacity * sizeof *grown);
		if (grown == NULL)
			return ERR_NO_MEMORY;
		leaf->rows = grown;
		leaf->capacity = capacity;
	}
	const size_t size = leaf->keys.size;
	const bool fits = buffer_extend(&leaf->keys, key_bytes) != NULL;
	buffer_clear(&leaf->keys);
	leaf->keys.size = size;
	return fits ? OK : ERR_NO_MEMORY;
}

enum error page_insert_row(struct page *leaf, size_t position, struct bytes key,
			   const struct index_entry *entry)
{
	TRY(reserve(leaf, 1, key.size));
	struct page_row row = {*entry, 0, (uint32_t)key.size};
	struct page_row *place = &leaf->rows[position];
	if (position > 0 && bytes_equal(page_key(leaf, position - 1), key)) {
		row.key_offset = place[-1].key_offset;
	} else if (position < leaf->count && bytes_equal(page_key(leaf, position), key)) {
		row.key_offset = place->key_offset;
	} else {
		row.key_offset =
			position < leaf->count ? place->key_offset : (uint32_t)leaf->keys.size;
		uint8_t *bytes = leaf->keys.data + row.key_offset;
		memmove(bytes + key.size, bytes, leaf->keys.size - row.key_offset);
		memcpy(bytes, key.data, key.size);
		leaf->keys.size += key.size;
		leaf->key_count++;
		for (size_t i = position; i < leaf->count; i++)
			leaf->rows[i].key_offset += row.key_size;
	}
	memmove(place + 1, place, (leaf->count++ - position) * sizeof *place);
	*place = row;
	return OK;
}

void page_remove_row(struct page *leaf, size_t position)
{
	struct page_row *place = &leaf->rows[position];
	if (page_starts_key(leaf, position) &&
	    (position + 1 == leaf->count || page_starts_key(leaf, position + 1))) {
		uint8_t *bytes = leaf->keys.data + place->key_offset;
		leaf->keys.size -= place->key_size;
		memmove(bytes, bytes + place->key_size, leaf->keys.size - place->key_offset);
		leaf->key_count--;
		for (size_t i = position + 1; i < leaf->count; i++)
			leaf->rows[i].key_offset -= place->key_size;
	}
	memmove(place, place + 1, (--leaf->count - position) * sizeof *place);
}

static enum error append_rows(struct page *leaf, const struct page *from, size_t position)
{
	TRY(reserve(leaf, from->count - position,
		    from->keys.size - from->rows[position].key_offset));
	for (size_t i = position; i < from->count; i++) {
		const struct bytes key = page_key(from, i);
		if (leaf->count == 0 || !bytes_equal(page_key(leaf, leaf->count - 1), key)) {
			buffer_append(&leaf->keys, key);
			leaf->key_count++;
		}
		leaf->rows[leaf->count] = from->rows[i];
		leaf->rows[leaf->count++].key_offset = (uint32_t)(leaf->keys.size - key.size);
	}
	return OK;
}

/* Between two keys, the bound is as little of the second as tells them apart. */
static enum error split_leaf(struct page *leaf, size_t position, struct page_slot *right)
{
	struct bytes bound = page_key(leaf, position);
	if (page_starts_key(leaf, position))
		bound.size = bytes_shared(page_key(leaf, position - 1), bound) + 1;
	else
		right->at = leaf->rows[position].entry.version.at;
	TRY(buffer_set(&right->key, bound));
	TRY(append_rows(right->page, leaf, position));
	while (leaf->count > position)
		page_remove_row(leaf, leaf->count - 1);
	return OK;
}

static enum error split_branch(struct page *branch, size_t position, struct page_slot *right)
{
	TRY(buffer_set(&right->key, buffer_bytes(&branch->slots[position].key)));
	right->at = branch->slots[position].at;
	right->page->count = branch->count - position;
	memcpy(right->page->slots, branch->slots + position,
	       right->page->count * sizeof *branch->slots);
	branch->count = position;
	return OK;
}

enum error page_split(struct page *page, size_t position, struct page_slot *right)
{
	*right = (struct page_slot){.page = page_new(page->height, page->count - position)};
	if (right->page == NULL)
		return ERR_NO_MEMORY;
	const enum error error = page->height > 0 ? split_branch(page, position, right)
						  : split_leaf(page, position, right);
	if (error != OK)
		page_slot_free(right);
	return error;
}

enum error page_join(struct page *page, struct page_slot *right)
{
	struct page *from = right->page;
	if (page->height == 0)
		return append_rows(page, from, 0);
	/* The bound of a first slot is not kept up, so it takes that of its page. */
	buffer_free(&from->slots[0].key);
	from->slots[0].key = right->key;
	from->slots[0].at = right->at;
	right->key = (struct buffer){0};
	memcpy(page->slots + page->count, from->slots, from->count * sizeof *from->slots);
	page->count += from->count;
	from->count = 0;
	return OK;
}
