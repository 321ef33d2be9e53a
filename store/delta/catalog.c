/* Lists the nodes, reads the records from the newest back, and marks what current ones reach. */
#include "store/delta/catalog.h"

#include <stdlib.h>

#include "store/record_table.h"
#include "store/store_internal.h"

#define STEP_ROWS 2048
#define BULK_SIZE (16 * MIB)
#define FIRST_KEY_CAPACITY 1024

/* Two keys with one hash are taken for one key, which can only make the packing worse. */
struct key_slot {
	uint32_t hash[2]; /* both 0 if the slot is empty */
	uint32_t newer;	  /* as in an entry: the key's oldest version so far */
};

struct scan {
	struct catalog *catalog;
	size_t rows_left;
	bool more;
	enum error error;
};

static int compare_with_entry(const void *id, const void *entry)
{
	const uint64_t first = *(const uint64_t *)id;
	const uint64_t second = ((const struct catalog_entry *)entry)->id;
	return (first > second) - (first < second);
}

struct catalog_entry *catalog_find(const struct catalog *catalog, uint64_t id)
{
	if (id == 0 || catalog->entries.size == 0)
		return NULL;
	return bsearch(&id, catalog->entries.data, catalog_count(catalog),
		       sizeof(struct catalog_entry), compare_with_entry);
}

static bool list_node(void *context, struct bytes key, struct bytes row)
{
	struct scan *scan = context;
	struct catalog *catalog = scan->catalog;
	if (blob_key_is_part(key))
		return true;
	uint64_t id;
	struct blob_node node;
	if (blob_node_decode(key, row, &id, &node) != OK)
		return true;
	if (id >= catalog->end_id || catalog_count(catalog) == UINT32_MAX - 1)
		return false;
	const struct catalog_entry entry = {.id = id, .branch = node.level > 0};
	buffer_append(&catalog->entries, bytes_of(&entry, sizeof entry));
	catalog->next_id = id + 1;
	scan->more = --scan->rows_left == 0;
	return !scan->more;
}

static enum error list_nodes(struct catalog *catalog)
{
	uint8_t from[sizeof catalog->next_id];
	be64_store(from, larger(catalog->next_id, NODE_ID_COUNTER + 1));
	struct scan scan = {.catalog = catalog, .rows_left = STEP_ROWS / 4};
	const struct bytes key = bytes_of(from, sizeof from);
	const enum error error =
		store_scan(catalog->store, TABLE_CHUNKS, key, FORWARD, list_node, &scan);
	be64_store(from, catalog->next_id);
	/* A write near a damaged page would stop all writes, so only damaged rows are passed. */
	if (error != ERR_CORRUPT ||
	    !(scan.more || tables_can_reach(&catalog->store->tables, TABLE_CHUNKS, key)))
		TRY(error);
	if (!scan.more) {
		catalog->phase = CATALOG_READING_RECORDS;
		catalog->next_revision = catalog->revision;
		catalog->next_sub = UINT32_MAX;
	}
	return buffer_status(&catalog->entries);
}

static bool is_empty(const struct key_slot *slot)
{
	return slot->hash[0] == 0 && slot->hash[1] == 0;
}

static struct key_slot *slot_of(const struct catalog *catalog, const struct key_slot *wanted)
{
	for (size_t i = wanted->hash[0];; i++) {
		struct key_slot *slot = &catalog->keys[i & (catalog->key_capacity - 1)];
		if (is_empty(slot) || memcmp(slot->hash, wanted->hash, sizeof slot->hash) == 0)
			return slot;
	}
}

static enum error make_room_for_key(struct catalog *catalog)
{
	const size_t before = catalog->key_capacity;
	if (catalog->key_count < before / 4 * 3)
		return OK;
	const size_t capacity = before > 0 ? 2 * before : FIRST_KEY_CAPACITY;
	struct key_slot *old = catalog->keys;
	struct key_slot *keys = calloc(capacity, sizeof *keys);
	if (keys == NULL)
		return ERR_NO_MEMORY;
	catalog->keys = keys;
	catalog->key_capacity = capacity;
	for (size_t i = 0; i < before; i++)
		if (!is_empty(&old[i]))
			*slot_of(catalog, &old[i]) = old[i];
	free(old);
	return OK;
}

/* A key's versions stay linked across its deletions, since many programs save by deleting first. */
static enum error note_record(struct catalog *catalog, const struct record *record)
{
	TRY(make_room_for_key(catalog));
	const uint64_t hash = hash_bytes(record->key, 0);
	const struct key_slot wanted = {.hash = {(uint32_t)hash, (uint32_t)(hash >> 32) | 1}};
	struct key_slot *key = slot_of(catalog, &wanted);
	const bool newest = is_empty(key);
	if (newest) {
		*key = wanted;
		catalog->key_count++;
	}
	struct catalog_entry *entry =
		record->tombstone ? NULL : catalog_find(catalog, record->value.blob);
	if (entry == NULL)
		return OK;
	const uint32_t position = catalog_position(catalog, entry);
	entry->current |= newest;
	entry->bulk |= record->value.allocated > BULK_SIZE;
	if (entry->newer == 0 && key->newer != position + 1)
		entry->newer = key->newer;
	key->newer = position + 1;
	if (!entry->root)
		buffer_append(&catalog->roots, bytes_of(&position, sizeof position));
	entry->root = true;
	return buffer_status(&catalog->roots);
}

static bool visit_record(void *context, const struct record *record)
{
	struct scan *scan = context;
	scan->catalog->next_revision = record->at.main;
	scan->catalog->next_sub = record->at.sub;
	scan->more = scan->rows_left-- == 0;
	if (scan->more)
		return false;
	scan->error = note_record(scan->catalog, record);
	return scan->error == OK;
}

static struct revision next_place(const struct catalog *catalog)
{
	return (struct revision){catalog->next_revision, catalog->next_sub};
}

static bool take_earlier_row(void *context, struct bytes key, struct bytes stored)
{
	struct scan *scan = context;
	struct revision at;
	bool packed;
	(void)stored;
	scan->more = record_row_place(key, &at, &packed) &&
		     revision_compare(at, next_place(scan->catalog)) < 0;
	if (scan->more) {
		scan->catalog->next_revision = at.main;
		scan->catalog->next_sub = at.sub;
	}
	return !scan->more;
}

/* After damage, it goes on one row earlier each time, until it has passed the damaged one. */
static enum error read_records(struct catalog *catalog)
{
	struct scan scan = {.catalog = catalog, .rows_left = STEP_ROWS};
	enum error error = record_table_scan(catalog->store, next_place(catalog), 0, BACKWARD,
					     visit_record, &scan);
	if (error == ERR_CORRUPT) {
		const struct row_key from = row_key_of(next_place(catalog), false);
		error = store_scan(catalog->store, TABLE_REVISIONS, row_key_bytes(&from), BACKWARD,
				   take_earlier_row, &scan);
	}
	TRY(error);
	TRY(scan.error);
	if (!scan.more) {
		free(catalog->keys);
		catalog->keys = NULL;
		catalog->phase = CATALOG_MARKING;
		catalog->unmarked = catalog_count(catalog);
	}
	return OK;
}

static enum error mark_children(struct catalog *catalog, const struct catalog_entry *branch,
				struct buffer *row)
{
	struct blob_node node;
	const enum error error = blobs_find(&catalog->store->blobs, branch->id, row, &node);
	for (size_t i = 0; error == OK && i < BRANCH_WIDTH; i++) {
		struct catalog_entry *child = catalog_find(catalog, node.children[i]);
		if (child != NULL) {
			child->current |= branch->current;
			child->bulk |= branch->bulk;
		}
	}
	return error == ERR_NOT_FOUND || error == ERR_CORRUPT ? OK : error;
}

/* A branch has a higher id than its children, so one pass downwards reaches them all. */
static enum error mark(struct catalog *catalog)
{
	struct buffer row = {0};
	enum error error = OK;
	for (size_t work = 0; error == OK && catalog->unmarked > 0 && work < (size_t)16 * STEP_ROWS;
	     work++) {
		const struct catalog_entry *entry = catalog_at(catalog, --catalog->unmarked);
		if (entry->branch && (entry->current || entry->bulk)) {
			error = mark_children(catalog, entry, &row);
			work += BRANCH_WIDTH;
		}
	}
	buffer_free(&row);
	if (catalog->unmarked == 0)
		catalog->phase = CATALOG_COMPLETE;
	return error;
}

enum error catalog_build_step(struct catalog *catalog)
{
	return catalog->phase == CATALOG_LISTING	   ? list_nodes(catalog)
	       : catalog->phase == CATALOG_READING_RECORDS ? read_records(catalog)
							   : mark(catalog);
}

void catalog_free(struct catalog *catalog)
{
	buffer_free(&catalog->entries);
	buffer_free(&catalog->roots);
	free(catalog->keys);
}
