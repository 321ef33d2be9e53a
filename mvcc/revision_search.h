/* Searching an array of structs that are in the order of a revision which each of them holds. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

/*
 * The position of the first item whose revision is `revision` or later, or `count` if there is
 * none. Each item has `size` bytes, and its revision lies at `offset` in them.
 */
static inline size_t revision_search(const void *items, size_t count, size_t size, size_t offset,
				     int64_t revision)
{
	size_t low = 0;
	for (size_t high = count; low < high;) {
		const size_t middle = low + (high - low) / 2;
		int64_t found;
		memcpy(&found, (const uint8_t *)items + middle * size + offset, sizeof found);
		if (found < revision)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}
