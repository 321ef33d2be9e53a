/*
 * Pages that were written through a memory map, and that the store has no free space for. Such a
 * write cannot be refused, since the program made it long before the kernel hands it over. So the
 * pages wait in memory, and reads see them on top of the file's content.
 */
#pragma once

#include "mvcc/index/ordered_map.h"
#include "store/content.h"

struct held_pages {
	struct ordered_map pages; /* by number */
	size_t *total;		  /* shared by many files, and kept within HELD_PAGES_MAX */
};

void held_pages_init(struct held_pages *held, size_t *total);
void held_pages_clear(struct held_pages *held);

static inline bool held_pages_any(const struct held_pages *held)
{
	return held->pages.count > 0;
}

/* Holds `data`, which must lie within the content's size. After a failure it may hold a part. */
enum error held_pages_add(struct held_pages *held, struct content *content, uint64_t offset,
			  struct bytes data);

/*
 * Applies to the held pages a write that was made to the content. A NULL `data` stands for zeros.
 */
void held_pages_overwrite(struct held_pages *held, uint64_t offset, const uint8_t *data,
			  uint64_t size);

/* Lays the pages over `size` bytes that were read from the content at `offset`. */
void held_pages_read(const struct held_pages *held, uint64_t offset, uint8_t *out, size_t size);

/* Moves pages into the content until it refuses one. */
enum error held_pages_flush(struct held_pages *held, struct content *content);

/* As content_seek, with the held pages counted as data. */
enum error held_pages_find_data(const struct held_pages *held, struct content *content,
				uint64_t offset, uint64_t *found);
enum error held_pages_find_hole(const struct held_pages *held, struct content *content,
				uint64_t offset, uint64_t *found);
