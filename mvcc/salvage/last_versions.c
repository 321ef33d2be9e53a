/* A hash table from each key to its last version. */
#include "mvcc/salvage/last_versions.h"

#include <stdlib.h>

struct last_version *last_version_of(struct hash_table *table, struct bytes key)
{
	const uint64_t hash = hash_bytes(key, 0);
	for (struct hash_entry *entry = hash_table_first(table, hash); entry != NULL;
	     entry = hash_table_next(entry)) {
		struct last_version *last = CONTAINER_OF(entry, struct last_version, entry);
		if (bytes_equal(last_version_key(last), key))
			return last;
	}
	struct last_version *last = calloc(1, sizeof *last + key.size);
	if (last == NULL)
		return NULL;
	last->key_size = key.size;
	if (key.size > 0)
		memcpy(last->key, key.data, key.size);
	hash_table_add(table, &last->entry, hash);
	return last;
}

bool last_version_precedes(const struct last_version *last, const struct record *record)
{
	if (record->dropped || last->dropped)
		return true;
	if (record->tombstone)
		return last->live;
	if (!last->live)
		return record->version == 1 && record->create_revision == record->at.main;
	return record->version == last->version + 1 &&
	       record->create_revision == last->create_revision;
}

static int compare_keys(const void *a, const void *b)
{
	return bytes_compare(last_version_key(*(const struct last_version *const *)a),
			     last_version_key(*(const struct last_version *const *)b));
}

enum error last_versions_sort(const struct hash_table *table, struct buffer *list)
{
	for (struct hash_entry *entry = NULL; (entry = hash_table_each(table, entry)) != NULL;) {
		const void *last = CONTAINER_OF(entry, struct last_version, entry);
		buffer_append(list, bytes_of((const void *)&last, sizeof last));
	}
	TRY(buffer_status(list));
	if (table->count > 1)
		qsort(list->data, table->count, sizeof(const void *), compare_keys);
	return OK;
}

void last_versions_free(struct hash_table *table)
{
	struct hash_entry *next = table->count > 0 ? hash_table_each(table, NULL) : NULL;
	while (next != NULL) {
		struct hash_entry *entry = next;
		next = hash_table_each(table, entry);
		free(CONTAINER_OF(entry, struct last_version, entry));
	}
	hash_table_free(table);
}
