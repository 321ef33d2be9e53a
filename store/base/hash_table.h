/*
 * A chained hash table whose entries live inside their owners. It costs 16 bytes an entry and,
 * once it is set up, adding cannot fail, so an entry can be added after a change is committed.
 * The caller hashes, and compares what hash_table_first and hash_table_next offer.
 */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

struct hash_entry {
	struct hash_entry *next;
	uint64_t hash;
};

struct hash_table {
	struct hash_entry **buckets;
	size_t bucket_count; /* a power of two */
	size_t count;
};

enum error hash_table_init(struct hash_table *table);

/* Frees the table, not its entries. */
void hash_table_free(struct hash_table *table);

void hash_table_add(struct hash_table *table, struct hash_entry *entry, uint64_t hash);
void hash_table_remove(struct hash_table *table, struct hash_entry *entry);

/* The entries that were added with one hash; NULL ends them. */
struct hash_entry *hash_table_first(const struct hash_table *table, uint64_t hash);
struct hash_entry *hash_table_next(const struct hash_entry *entry);

/* Iterates over all entries in no order: returns the one after `entry`, or the first for NULL. */
struct hash_entry *hash_table_each(const struct hash_table *table, const struct hash_entry *entry);

/* XXH3, which is the same on every machine and in every version. */
uint64_t hash_bytes(struct bytes bytes, uint64_t seed);
