/*
 * TABLE_HASHES: from the hash of a chunk's bytes, or of a feature of them, to the ids of chunks.
 * It only suggests. A chunk that it names may be gone or differ, and it keeps only the newest few
 * under each hash. A damaged row counts as empty, and is replaced when it is next written.
 */
#pragma once

#include "store/store.h"

#define HASH_MATCHES_MAX 3
#define HASH_OF_FEATURE 1U /* a bit that is clear in the hash of a whole chunk */

struct hash_matches {
	size_t count;
	uint64_t ids[HASH_MATCHES_MAX]; /* the newest first */
};

/* The hash under which a chunk with exactly these bytes is listed. */
uint32_t hash_index_hash(struct bytes bytes);

enum error hash_index_find(struct store *store, uint32_t hash, struct hash_matches *matches);
enum error hash_index_add(struct store *store, uint32_t hash, uint64_t id);

/*
 * Drops the entries that `keep` refuses from the row that holds the hash `*next`, and moves `*next`
 * to the row after it. Start at 0. It has passed UINT32_MAX at the end.
 */
enum error hash_index_sweep(struct store *store, uint64_t *next,
			    bool (*keep)(void *context, uint32_t hash, uint64_t id), void *context);
