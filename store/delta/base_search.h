/*
 * Finding the chunks that a chunk is best stored as a delta on. Only settled chunks are chosen.
 * They depend on no chunk that is still to be packed, so no delta can come to depend on itself.
 */
#pragma once

#include "store/blob/chunk_reader.h"
#include "store/delta/anchors.h"
#include "store/delta/catalog.h"

#define CANDIDATES_MAX 12
#define NEARBY_MAX 3

/* What the caller knows about where the chunk's bytes may be. */
struct base_hints {
	unsigned depth_max; /* that the chunk may have */
	/* The chunks at the same offset of a later version, and those beside it; 0 for none. */
	uint64_t nearby[NEARBY_MAX];
};

struct bases {
	size_t count;
	bool equal; /* there is one, and it has the same bytes */
	struct catalog_entry *entries[BASES_MAX];
	struct decoded_chunk *chunks[BASES_MAX];
};

struct base_candidate {
	struct catalog_entry *entry;
	struct decoded_chunk *chunk;
	struct anchor_set shared;
};

struct base_search {
	struct catalog *catalog;
	struct chunk_cache *cache;
	struct recent_chunk *recent; /* the chunks that this round has packed, by their hashes */
	size_t recent_count;
	struct catalog_entry *previous[BASES_MAX]; /* the bases of the chunk before */
	struct buffer row;
	size_t bytes_read; /* ever */

	/* Of the latest search: */
	struct bytes bytes;
	uint32_t hash;
	unsigned depth_max;
	bool has_anchors;
	struct anchors anchors;
	struct anchor_set covered;
	struct base_candidate candidates[CANDIDATES_MAX];
	size_t candidate_count;
	bool found_equal; /* the last candidate is */
};

/* It must be zeroed, and the catalog complete. Free it even if this fails. */
enum error base_search_init(struct base_search *search, struct catalog *catalog,
			    struct chunk_cache *cache);
void base_search_free(struct base_search *search);

/* `bases` may have none. It is valid until the next search. */
enum error base_search_run(struct base_search *search, struct bytes bytes,
			   const struct base_hints *hints, struct bases *bases);

/* Lets later searches find the chunk that was just searched for, which is settled now. */
enum error base_search_remember(struct base_search *search, const struct catalog_entry *entry);
