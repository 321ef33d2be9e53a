/* A bounded cache of decoded chunks, which evicts the least recently used. */
#include "store/blob/chunk_cache.h"

#include <stdatomic.h>
#include <stdlib.h>

enum error chunk_cache_init(struct chunk_cache *cache, size_t capacity)
{
	*cache = (struct chunk_cache){.capacity = capacity, .lock = PTHREAD_MUTEX_INITIALIZER};
	TAILQ_INIT(&cache->by_age);
	return hash_table_init(&cache->by_id);
}

static void evict_down_to(struct chunk_cache *cache, size_t bytes)
{
	for (struct decoded_chunk *oldest = TAILQ_FIRST(&cache->by_age), *next;
	     oldest != NULL && cache->bytes > bytes; oldest = next) {
		next = TAILQ_NEXT(oldest, link);
		TAILQ_REMOVE(&cache->by_age, oldest, link);
		hash_table_remove(&cache->by_id, &oldest->entry);
		cache->bytes -= sizeof *oldest + oldest->length;
		chunk_cache_release(oldest);
	}
}

void chunk_cache_free(struct chunk_cache *cache)
{
	evict_down_to(cache, 0);
	hash_table_free(&cache->by_id);
}

struct decoded_chunk *decoded_chunk_new(size_t length)
{
	struct decoded_chunk *chunk = malloc(sizeof *chunk + length);
	if (chunk != NULL) {
		atomic_init(&chunk->users, 1);
		chunk->length = length;
	}
	return chunk;
}

struct decoded_chunk *chunk_cache_find(struct chunk_cache *cache, uint64_t id)
{
	pthread_mutex_lock(&cache->lock);
	struct hash_entry *entry = hash_table_first(&cache->by_id, id);
	struct decoded_chunk *chunk =
		entry != NULL ? CONTAINER_OF(entry, struct decoded_chunk, entry) : NULL;
	if (chunk != NULL) {
		atomic_fetch_add(&chunk->users, 1);
		TAILQ_REMOVE(&cache->by_age, chunk, link);
		TAILQ_INSERT_TAIL(&cache->by_age, chunk, link);
	}
	pthread_mutex_unlock(&cache->lock);
	return chunk;
}

void chunk_cache_add(struct chunk_cache *cache, uint64_t id, struct decoded_chunk *chunk)
{
	pthread_mutex_lock(&cache->lock);
	if (hash_table_first(&cache->by_id, id) == NULL) {
		evict_down_to(cache, cache->capacity);
		atomic_fetch_add(&chunk->users, 1);
		hash_table_add(&cache->by_id, &chunk->entry, id);
		TAILQ_INSERT_TAIL(&cache->by_age, chunk, link);
		cache->bytes += sizeof *chunk + chunk->length;
	}
	pthread_mutex_unlock(&cache->lock);
}

void chunk_cache_release(struct decoded_chunk *chunk)
{
	if (chunk != NULL && atomic_fetch_sub(&chunk->users, 1) == 1)
		free(chunk);
}
