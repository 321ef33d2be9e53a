/* Changes that only one view sees. */
#include "mvcc/write_set.h"

#include <stdlib.h>

#include "mvcc/unversioned_row.h"
#include "store/base/byte_list.h"

struct pending_unversioned {
	struct buffer value;
	bool erase;
	bool written; /* false while only memory is reserved for it */
};

struct undo {
	struct write_set_entry *entry;
	struct write_set_row *replaced;
};

static bool is_link(const struct file_attrs *attrs)
{
	return attrs->links > 1;
}

static void write_set_row_free(struct write_set_row *change)
{
	if (change == NULL)
		return;
	if (change->blob != NULL)
		content_close(change->blob);
	row_free(&change->row);
	free(change);
}

static void release_entry(void *item)
{
	write_set_row_free(((struct write_set_entry *)item)->change);
}

static void release_unversioned(void *item)
{
	buffer_free(&((struct pending_unversioned *)item)->value);
}

static bool entry_lifespan(const void *item, size_t number, struct lifespan *span)
{
	const struct write_set_row *change = ((const struct write_set_entry *)item)->change;
	if (change == NULL || number > 0)
		return false;
	*span = (struct lifespan){WRITE_SET_BEFORE,
				  change->row.record.tombstone ? WRITE_SET_NOW : LIFESPAN_OPEN};
	return true;
}

/* `place` points at the entry. `change` may be NULL. */
static void set_change(struct write_set_entry *entry, const struct map_cursor *place,
		       struct write_set_row *change)
{
	if (entry->change != NULL && !entry->change->row.record.tombstone)
		ordered_map_end_life(place, WRITE_SET_NOW);
	entry->change = change;
	if (change != NULL)
		ordered_map_begin_life(place, WRITE_SET_BEFORE);
	if (change != NULL && change->row.record.tombstone)
		ordered_map_end_life(place, WRITE_SET_NOW);
}

enum error write_set_init(struct write_set *write_set, struct index *base)
{
	*write_set = (struct write_set){.base = base,
					.entries = {.item_size = sizeof(struct write_set_entry),
						    .lifespan = entry_lifespan},
					.unversioned = ORDERED_MAP_OF(struct pending_unversioned)};
	return hash_table_init(&write_set->links);
}

void write_set_free(struct write_set *write_set)
{
	ordered_map_free(&write_set->entries, release_entry);
	ordered_map_free(&write_set->skip_targets, NULL);
	ordered_map_free(&write_set->unversioned, release_unversioned);
	hash_table_free(&write_set->links);
	buffer_free(&write_set->undo);
	buffer_free(&write_set->net_operations);
	buffer_free(&write_set->net_unversioned);
}

enum error write_set_stage(struct write_set *write_set, struct store *store,
			   const struct record *record, bool in_base)
{
	struct write_set_row *change = calloc(1, sizeof *change);
	if (change == NULL)
		return ERR_NO_MEMORY;
	change->in_base = in_base;
	enum error error = row_set(&change->row, record);
	if (error == OK && record->value.blob != 0)
		error = content_open(store, &record->value, &change->blob);
	struct undo *undo = error == OK ? buffer_extend(&write_set->undo, sizeof *undo) : NULL;
	struct map_cursor place;
	struct write_set_entry *entry =
		undo ? ordered_map_place(&write_set->entries, record->key, &place) : NULL;
	if (entry == NULL) {
		if (undo != NULL)
			write_set->undo.size -= sizeof *undo;
		write_set_row_free(change);
		return error != OK ? error : ERR_NO_MEMORY;
	}
	change->row.record.at.sub = write_set->next_sub++;
	*undo = (struct undo){entry, entry->change};
	set_change(entry, &place, change);
	return OK;
}

static bool take_undo(struct write_set *write_set, struct undo *undo)
{
	if (write_set->undo.size == 0) {
		buffer_clear(&write_set->undo);
		return false;
	}
	write_set->undo.size -= sizeof *undo;
	memcpy(undo, write_set->undo.data + write_set->undo.size, sizeof *undo);
	return true;
}

void write_set_undo(struct write_set *write_set)
{
	for (struct undo undo; take_undo(write_set, &undo);) {
		struct write_set_row *staged = undo.entry->change;
		struct map_cursor place;
		(void)ordered_map_seek(&write_set->entries, staged->row.record.key, &place);
		set_change(undo.entry, &place, undo.replaced);
		write_set_row_free(staged);
		if (undo.replaced == NULL)
			ordered_map_remove(&write_set->entries, undo.entry);
	}
}

static struct pending_unversioned *unversioned_slot(struct write_set *write_set,
						    const struct unversioned *unversioned)
{
	struct unversioned_key key;
	return ordered_map_add(&write_set->unversioned,
			       unversioned_key(&key, unversioned->kind, unversioned->name));
}

/* After this, setting the value cannot fail. */
static enum error reserve_unversioned(struct write_set *write_set,
				      const struct unversioned *unversioned)
{
	struct pending_unversioned *slot = unversioned_slot(write_set, unversioned);
	if (slot == NULL)
		return ERR_NO_MEMORY;
	const size_t size = slot->value.size;
	const bool grown = buffer_extend(&slot->value, unversioned->value.size) != NULL;
	buffer_clear(&slot->value);
	slot->value.size = size;
	return grown ? OK : ERR_NO_MEMORY;
}

/* Makes the key of the base that follows `key` a target of jumps, unless that is deleted too. */
static enum error add_skip_target(struct write_set *write_set, struct bytes key)
{
	struct index_cursor cursor = {write_set->base, INDEX_LIVE, .revision = write_set->revision};
	enum error error = index_seek(&cursor, key);
	if (error == OK && bytes_equal(buffer_bytes(&cursor.key), key))
		error = index_next(&cursor);
	if (error == OK) {
		const struct bytes next = buffer_bytes(&cursor.key);
		const struct write_set_entry *hiding = ordered_map_find(&write_set->entries, next);
		if ((hiding == NULL || !hiding->skippable) &&
		    ordered_map_add(&write_set->skip_targets, next) == NULL)
			error = ERR_NO_MEMORY;
	}
	index_cursor_free(&cursor);
	return error == ERR_NOT_FOUND ? OK : error;
}

/* Lets walks jump over a deleted key of the base. If that fails, they step over it. */
static void make_skippable(struct write_set *write_set, struct write_set_entry *entry)
{
	const struct bytes key = ordered_map_key(&write_set->entries, entry);
	if (add_skip_target(write_set, key) != OK)
		return;
	void *target = ordered_map_find(&write_set->skip_targets, key);
	if (target != NULL)
		ordered_map_remove(&write_set->skip_targets, target);
	entry->skippable = true;
}

enum error write_set_keep(struct write_set *write_set, const struct unversioned *unversioned,
			  size_t unversioned_count)
{
	for (size_t i = 0; i < unversioned_count; i++) {
		if (reserve_unversioned(write_set, &unversioned[i]) != OK) {
			write_set_undo(write_set);
			return ERR_NO_MEMORY;
		}
	}
	for (size_t i = 0; i < unversioned_count; i++) {
		struct pending_unversioned *slot = unversioned_slot(write_set, &unversioned[i]);
		slot->written = buffer_set(&slot->value, unversioned[i].value) == OK;
		slot->erase = unversioned[i].erase;
	}
	for (struct undo undo; take_undo(write_set, &undo);) {
		struct write_set_row *change = undo.entry->change;
		const struct record *record = &change->row.record;
		if (undo.replaced != NULL && is_link(&undo.replaced->row.record.attrs))
			hash_table_remove(&write_set->links, &undo.replaced->by_file);
		write_set_row_free(undo.replaced);
		if (is_link(&record->attrs))
			hash_table_add(&write_set->links, &change->by_file, record->attrs.file_id);
		if (record->tombstone && !change->in_base) {
			write_set_row_free(change);
			ordered_map_remove(&write_set->entries, undo.entry);
		} else if (record->tombstone && !undo.entry->skippable) {
			make_skippable(write_set, undo.entry);
		}
	}
	return OK;
}

void write_set_links(const struct write_set *write_set, uint64_t file_id, struct buffer *names)
{
	for (struct hash_entry *link = hash_table_first(&write_set->links, file_id); link != NULL;
	     link = hash_table_next(link))
		byte_list_add(names,
			      CONTAINER_OF(link, struct write_set_row, by_file)->row.record.key);
}

/* By key, except that hard links come last, file by file. */
static int compare_operations(const void *left, const void *right)
{
	const struct operation *a = left;
	const struct operation *b = right;
	const uint64_t group_a = is_link(&a->attrs) ? a->attrs.file_id : 0;
	const uint64_t group_b = is_link(&b->attrs) ? b->attrs.file_id : 0;
	return group_a != group_b ? (group_a > group_b) - (group_a < group_b)
				  : bytes_compare(a->range.key, b->range.key);
}

static enum error list_operations(struct write_set *write_set, struct change *change)
{
	struct map_cursor cursor;
	buffer_clear(&write_set->net_operations);
	struct operation *operations = buffer_extend(&write_set->net_operations,
						     write_set->entries.count * sizeof *operations);
	if (operations == NULL)
		return ERR_NO_MEMORY;
	for (const struct write_set_entry *entry =
		     ordered_map_seek(&write_set->entries, BYTES(""), &cursor);
	     entry != NULL; entry = ordered_map_next(&cursor)) {
		const struct record *record = &entry->change->row.record;
		operations[change->operation_count++] = (struct operation){
			.kind = record->tombstone ? OPERATION_DELETE : OPERATION_PUT,
			.range.key = record->key,
			.value = record->value,
			.attrs = record->attrs,
			.lease = record->lease,
		};
	}
	if (write_set->links.count > 0)
		qsort(operations, change->operation_count, sizeof *operations, compare_operations);
	change->operations = operations;
	return OK;
}

static enum error list_unversioned(struct write_set *write_set, struct change *change)
{
	struct map_cursor cursor;
	buffer_clear(&write_set->net_unversioned);
	struct unversioned *unversioned = buffer_extend(
		&write_set->net_unversioned, write_set->unversioned.count * sizeof *unversioned);
	if (unversioned == NULL)
		return ERR_NO_MEMORY;
	for (const struct pending_unversioned *slot =
		     ordered_map_seek(&write_set->unversioned, BYTES(""), &cursor);
	     slot != NULL; slot = ordered_map_next(&cursor)) {
		const struct bytes key = ordered_map_key(&write_set->unversioned, slot);
		if (slot->written)
			unversioned[change->unversioned_count++] =
				(struct unversioned){key.data[0], bytes_after(key, 1),
						     buffer_bytes(&slot->value), slot->erase};
	}
	change->unversioned = unversioned;
	return OK;
}

enum error write_set_change(struct write_set *write_set, struct change *change)
{
	*change = (struct change){0};
	TRY(list_operations(write_set, change));
	return list_unversioned(write_set, change);
}
