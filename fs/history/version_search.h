/* Reading through the bytes of many versions, to find a text or equal ones. Needs no lock. */
#pragma once

#include "store/record.h"

#define SEARCH_TEXT_MAX ((size_t)1 << 20)
#define SEARCH_CACHE_SLOTS 4096

/* Set `store` and perhaps `text`, and zero the rest. */
struct version_search {
	struct store *store;
	struct bytes text;

	struct buffer block;
	struct searched_blob {
		uint64_t blob;
		uint64_t result;
	} cache[SEARCH_CACHE_SLOTS]; /* many versions share a blob */
};

/*
 * Whether the text is in a put's value, in a symlink's target or in extended attributes.
 * Like the next, it is ERR_COMPACTED if the bytes have been freed.
 */
enum error version_search_finds(struct version_search *search, const struct record *record,
				bool *found);

/* For a search without a text: a hash of the value, or of a symlink's target. */
enum error version_search_hash(struct version_search *search, const struct record *record,
			       uint64_t *hash);

void version_search_free(struct version_search *search);
