/* A chained hash table whose entries live inside their owners. */
#include "store/base/hash_table.h"

#include <stdlib.h>
#include <xxhash.h>

#define FIRST_BUCKET_COUNT 16

static struct hash_entry **bucket_of(const struct hash_table *table, uint64_t hash)
{
	return &table->buckets[hash & (table->bucket_count - 1)];
}

static enum error make_buckets(struct hash_table *table, size_t count)
{
	*table = (struct hash_table){calloc(count, sizeof(struct hash_entry *)), count, 0};
	return table->buckets != NULL ? OK : ERR_NO_MEMORY;
}

enum error hash_table_init(struct hash_table *table)
{
	return make_buckets(table, FIRST_BUCKET_COUNT);
}

void hash_table_free(struct hash_table *table)
{
	free(table->buckets);
	*table = (struct hash_table){0};
}

static void chain(struct hash_table *table, struct hash_entry *entry)
{
	struct hash_entry **bucket = bucket_of(table, entry->hash);
	entry->next = *bucket;
	*bucket = entry;
	table->count++;
}

/* Without memory the chains grow longer instead. */
static void grow(struct hash_table *table)
{
	struct hash_table larger;
	if (make_buckets(&larger, table->bucket_count * 2) != OK)
		return;
	for (size_t i = 0; i < table->bucket_count; i++) {
		for (struct hash_entry *entry = table->buckets[i], *next; entry; entry = next) {
			next = entry->next;
			chain(&larger, entry);
		}
	}
	free(table->buckets);
	*table = larger;
}

void hash_table_add(struct hash_table *table, struct hash_entry *entry, uint64_t hash)
{
	if (table->count >= table->bucket_count)
		grow(table);
	entry->hash = hash;
	chain(table, entry);
}

void hash_table_remove(struct hash_table *table, struct hash_entry *entry)
{
	struct hash_entry **link = bucket_of(table, entry->hash);
	while (*link != entry)
		link = &(*link)->next;
	*link = entry->next;
	table->count--;
}

static struct hash_entry *match_from(struct hash_entry *entry, uint64_t hash)
{
	while (entry != NULL && entry->hash != hash)
		entry = entry->next;
	return entry;
}

struct hash_entry *hash_table_first(const struct hash_table *table, uint64_t hash)
{
	return match_from(*bucket_of(table, hash), hash);
}

struct hash_entry *hash_table_next(const struct hash_entry *entry)
{
	return match_from(entry->next, entry->hash);
}

struct hash_entry *hash_table_each(const struct hash_table *table, const struct hash_entry *entry)
{
	if (entry != NULL && entry->next != NULL)
		return entry->next;
	size_t i = entry != NULL ? (entry->hash & (table->bucket_count - 1)) + 1 : 0;
	while (i < table->bucket_count && table->buckets[i] == NULL)
		i++;
	return i < table->bucket_count ? table->buckets[i] : NULL;
}

uint64_t hash_bytes(struct bytes bytes, uint64_t seed)
{
	return XXH3_64bits_withSeed(bytes.data, bytes.size, seed);
}
