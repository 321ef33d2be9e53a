/* The bytes of recently decoded chunks. An id never names other bytes, so nothing goes stale. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "store/base/hash_table.h"

/* Whoever gets one from a call below gives it back with chunk_cache_release. */
struct decoded_chunk {
	struct hash_entry entry;
	TAILQ_ENTRY(decoded_chunk) link;
	_Atomic size_t users; /* the cache is one */
	size_t length;
	uint8_t data[];
};

/* Enough for the bases that neighbouring chunks of a large file have in common. */
#define READ_CACHE_BYTES ((size_t)1 << 20)

struct chunk_cache {
	size_t capacity;      /* in bytes */
	pthread_mutex_t lock; /* guards the rest; nothing is locked under it */
	struct hash_table by_id;
	TAILQ_HEAD(, decoded_chunk) by_age; /* the least recently used first */
	size_t bytes;
};

/* Free it even if this fails. */
enum error chunk_cache_init(struct chunk_cache *cache, size_t capacity);
void chunk_cache_free(struct chunk_cache *cache);

/* NULL if there is no memory. */
struct decoded_chunk *decoded_chunk_new(size_t length);

/* NULL if it is not there. */
struct decoded_chunk *chunk_cache_find(struct chunk_cache *cache, uint64_t id);
void chunk_cache_add(struct chunk_cache *cache, uint64_t id, struct decoded_chunk *chunk);

/* Does nothing for NULL. */
void chunk_cache_release(struct decoded_chunk *chunk);

static inline struct bytes decoded_bytes(const struct decoded_chunk *chunk)
{
	return bytes_of(chunk->data, chunk->length);
}
