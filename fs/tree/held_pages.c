/* Mapped pages that wait in memory for space in the store. */
#include "fs/tree/held_pages.h"

#include "fs/text/limits.h"

#define PAGE_BYTES 4096

/* All of a page as it reads now, with zeros past the end of the file. */
struct page {
	uint64_t offset;
	uint8_t bytes[PAGE_BYTES];
};

/* The part of a page that lies in a range of the file. */
struct overlap {
	size_t in_page;
	uint64_t in_range;
	size_t size;
};

static struct bytes key_of(uint8_t key[8], uint64_t offset)
{
	be64_store(key, offset / PAGE_BYTES);
	return bytes_of(key, 8);
}

/* The first page that ends after `offset` and starts before `end`, or NULL. */
static struct page *first_page(const struct held_pages *held, uint64_t offset, uint64_t end)
{
	uint8_t key[8];
	struct map_cursor cursor;
	if (!held_pages_any(held) || offset >= end)
		return NULL;
	struct page *page = ordered_map_seek(&held->pages, key_of(key, offset), &cursor);
	return page != NULL && page->offset < end ? page : NULL;
}

static struct overlap overlap_of(const struct page *page, uint64_t offset, uint64_t end)
{
	const uint64_t from = page->offset > offset ? page->offset : offset;
	const uint64_t to = page->offset + PAGE_BYTES < end ? page->offset + PAGE_BYTES : end;
	return (struct overlap){(size_t)(from - page->offset), from - offset, (size_t)(to - from)};
}

static void remove_page(struct held_pages *held, struct page *page)
{
	ordered_map_remove(&held->pages, page);
	--*held->total;
}

void held_pages_init(struct held_pages *held, size_t *total)
{
	held->pages = ORDERED_MAP_OF(struct page);
	held->total = total;
}

void held_pages_clear(struct held_pages *held)
{
	*held->total -= held->pages.count;
	ordered_map_free(&held->pages, NULL);
}

static enum error load_page(struct held_pages *held, struct content *content, uint64_t offset,
			    struct page **loaded)
{
	uint8_t key[8];
	size_t got;
	*loaded = first_page(held, offset, offset + 1);
	if (*loaded != NULL)
		return OK;
	struct page *page = *held->total < HELD_PAGES_MAX
				    ? ordered_map_add(&held->pages, key_of(key, offset))
				    : NULL;
	if (page == NULL)
		return ERR_NO_MEMORY;
	++*held->total;
	page->offset = offset - offset % PAGE_BYTES;
	const enum error error = content_read(content, page->offset, page->bytes, PAGE_BYTES, &got);
	if (error != OK)
		remove_page(held, page);
	else
		*loaded = page;
	return error;
}

enum error held_pages_add(struct held_pages *held, struct content *content, uint64_t offset,
			  struct bytes data)
{
	const uint64_t end = offset + data.size;
	if (end > content_size(content))
		return ERR_PAST_END;
	for (uint64_t at = offset; at < end;) {
		struct page *page;
		TRY(load_page(held, content, at, &page));
		const struct overlap part = overlap_of(page, offset, end);
		memcpy(page->bytes + part.in_page, data.data + part.in_range, part.size);
		at += part.size;
	}
	return OK;
}

void held_pages_overwrite(struct held_pages *held, uint64_t offset, const uint8_t *data,
			  uint64_t size)
{
	const uint64_t end = offset + size;
	struct page *page;
	for (uint64_t at = offset; (page = first_page(held, at, end)) != NULL;) {
		const struct overlap part = overlap_of(page, offset, end);
		at = page->offset + PAGE_BYTES;
		if (part.size == PAGE_BYTES)
			remove_page(held, page);
		else if (data != NULL)
			memcpy(page->bytes + part.in_page, data + part.in_range, part.size);
		else
			memset(page->bytes + part.in_page, 0, part.size);
	}
}

void held_pages_read(const struct held_pages *held, uint64_t offset, uint8_t *out, size_t size)
{
	const uint64_t end = offset + size;
	for (const struct page *page = first_page(held, offset, end); page != NULL;
	     page = first_page(held, page->offset + PAGE_BYTES, end)) {
		const struct overlap part = overlap_of(page, offset, end);
		memcpy(out + part.in_range, page->bytes + part.in_page, part.size);
	}
}

enum error held_pages_flush(struct held_pages *held, struct content *content)
{
	const uint64_t end = content_size(content);
	for (struct page *page; (page = first_page(held, 0, end)) != NULL;) {
		TRY(content_write(content, page->offset,
				  bytes_of(page->bytes, overlap_of(page, 0, end).size)));
		remove_page(held, page);
	}
	held_pages_clear(held);
	return OK;
}

enum error held_pages_find_data(const struct held_pages *held, struct content *content,
				uint64_t offset, uint64_t *found)
{
	const enum error error = content_seek(content, offset, false, found);
	if (error != OK && error != ERR_PAST_END)
		return error;
	const struct page *page =
		first_page(held, offset, error == OK ? *found : content_size(content));
	if (page == NULL)
		return error;
	*found = page->offset > offset ? page->offset : offset;
	return OK;
}

enum error held_pages_find_hole(const struct held_pages *held, struct content *content,
				uint64_t offset, uint64_t *found)
{
	const uint64_t size = content_size(content);
	TRY(content_seek(content, offset, true, found));
	while (*found < size) {
		const struct page *page = first_page(held, *found, *found + 1);
		if (page == NULL)
			break;
		*found = page->offset + PAGE_BYTES < size ? page->offset + PAGE_BYTES : size;
		if (*found < size)
			TRY(content_seek(content, *found, true, found));
	}
	return OK;
}
