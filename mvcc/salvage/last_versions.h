/* What a salvage knows of each key, as it goes through the records in order. */
#pragma once

#include "store/record.h"

struct last_version {
	struct hash_entry entry;
	int64_t revision; /* of the last record that was saved; 0 if none was */
	int64_t create_revision;
	int64_t version;
	bool live;
	bool dropped;	 /* that record is a marker */
	bool superseded; /* by a record that is known to be lost */
	size_t key_size;
	uint8_t key[];
};

static inline struct bytes last_version_key(const struct last_version *last)
{
	return bytes_of(last->key, last->key_size);
}

/* Finds the key's entry in the table, or adds a blank one. NULL if there is no memory. */
struct last_version *last_version_of(struct hash_table *table, struct bytes key);

/* Whether the record can be the very next one of its key. */
bool last_version_precedes(const struct last_version *last, const struct record *record);

/* Lists pointers to the entries in the order of their keys. */
enum error last_versions_sort(const struct hash_table *table, struct buffer *list);

/* Frees the table and its entries. */
void last_versions_free(struct hash_table *table);
