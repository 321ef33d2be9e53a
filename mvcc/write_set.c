/* Changes that only one view sees. */
#include "mvcc/write_set.h"

#include <stdlib.h>

#include "mvcc/index/key_index.h"
#include "mvcc/unversioned_row.h"
#include "store/base/byte_list.h"

struct draft_note {
	struct buffer value;
	bool erase;
	bool written; /* not just made room for */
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

static void release_note(void *item)
{
	buffer_free(&((struct draft_note *)item)->value);
}

static bool entry_lifespan(const void *item, size_t number, struct lifespan *span)
{
	const struct write_set_row *change = ((const struct write_set_entry *)item)->change;
	if (change == NULL || number > 0)
		return false;
	*span = (struct lifespan){DRAFT_BEFORE,
				  change->row.record.tombstone ? DRAFT_NOW : LIFESPAN_OPEN};
	return true;
}

/* `place` points at the entry. `change` may be NULL. */
static void set_change(struct write_set_entry *entry, const struct map_cursor *place,
		       struct write_set_row *change)
{
	if (entry->change != NULL && !entry->change->row.record.tombstone)
		ordered_map_end_life(place, DRAFT_NOW);
	entry->change = change;
	if (change != NULL)
		ordered_map_begin_life(place, DRAFT_BEFORE);
	if (change != NULL && change->row.record.tombstone)
		ordered_map_end_life(place, DRAFT_NOW);
}

enum error write_set_init(struct write_set *draft, const struct ordered_map *base)
{
	*draft = (struct write_set){.base = base,
				    .entries = {.item_size = sizeof(struct write_set_entry),
						.lifespan = entry_lifespan},
				    .notes = ORDERED_MAP_OF(struct draft_note)};
	return hash_table_init(&draft->links);
}

void write_set_free(struct write_set *draft)
{
	ordered_map_free(&draft->entries, release_entry);
	ordered_map_free(&draft->landings, NULL);
	ordered_map_free(&draft->notes, release_note);
	hash_table_free(&draft->links);
	buffer_free(&draft->undo);
	buffer_free(&draft->net_operations);
	buffer_free(&draft->net_notes);
}

enum error write_set_stage(struct write_set *draft, struct store *store,
			   const struct record *record, bool in_base)
{
	struct write_set_row *change = calloc(1, sizeof *change);
	if (change == NULL)
		return ERR_NO_MEMORY;
	change->in_base = in_base;
	enum error error = row_set(&change->row, record);
	if (error == OK && record->value.blob != 0)
		error = content_open(store, &record->value, &change->blob);
	struct undo *undo = error == OK ? buffer_extend(&draft->undo, sizeof *undo) : NULL;
	struct map_cursor place;
	struct write_set_entry *entry =
		undo ? ordered_map_place(&draft->entries, record->key, &place) : NULL;
	if (entry == NULL) {
		if (undo != NULL)
			draft->undo.size -= sizeof *undo;
		write_set_row_free(change);
		return error != OK ? error : ERR_NO_MEMORY;
	}
	change->row.record.at.sub = draft->next_sub++;
	*undo = (struct undo){entry, entry->change};
	set_change(entry, &place, change);
	return OK;
}

static bool take_undo(struct write_set *draft, struct undo *undo)
{
	if (draft->undo.size == 0) {
		buffer_clear(&draft->undo);
		return false;
	}
	draft->undo.size -= sizeof *undo;
	memcpy(undo, draft->undo.data + draft->undo.size, sizeof *undo);
	return true;
}

void write_set_undo(struct write_set *draft)
{
	for (struct undo undo; take_undo(draft, &undo);) {
		struct write_set_row *staged = undo.entry->change;
		struct map_cursor place;
		(void)ordered_map_seek(&draft->entries, staged->row.record.key, &place);
		set_change(undo.entry, &place, undo.replaced);
		write_set_row_free(staged);
		if (undo.replaced == NULL)
			ordered_map_remove(&draft->entries, undo.entry);
	}
}

static struct draft_note *note_slot(struct write_set *draft, const struct unversioned *note)
{
	struct unversioned_key key;
	return ordered_map_add(&draft->notes, unversioned_key(&key, note->kind, note->name));
}

/* After this, setting the note cannot fail. */
static enum error make_room_for_note(struct write_set *draft, const struct unversioned *note)
{
	struct draft_note *slot = note_slot(draft, note);
	if (slot == NULL)
		return ERR_NO_MEMORY;
	const size_t size = slot->value.size;
	const bool grown = buffer_extend(&slot->value, note->value.size) != NULL;
	buffer_clear(&slot->value);
	slot->value.size = size;
	return grown ? OK : ERR_NO_MEMORY;
}

/* The first key above `key` that exists in the base. It is empty if there is none. */
static struct bytes next_in_base(const struct write_set *draft, struct bytes key)
{
	struct map_filter filter = {draft->revision, draft->revision, 0};
	struct map_cursor cursor;
	for (const struct key_index *index =
		     ordered_map_seek_filtered(draft->base, key, &filter, &cursor);
	     index != NULL; index = ordered_map_next(&cursor)) {
		const struct bytes next = ordered_map_key(draft->base, index);
		struct key_version version;
		if (key_index_find(index, draft->revision, &version) && !version.tombstone &&
		    !bytes_equal(next, key))
			return next;
	}
	return BYTES("");
}

/* Lets walks jump over a deleted key of the base. Without memory for that, they step over it. */
static void bridge(struct write_set *draft, struct write_set_entry *entry)
{
	const struct bytes key = ordered_map_key(&draft->entries, entry);
	const struct bytes next = next_in_base(draft, key);
	const struct write_set_entry *hiding = ordered_map_find(&draft->entries, next);
	if (next.size > 0 && (hiding == NULL || !hiding->bridged) &&
	    ordered_map_add(&draft->landings, next) == NULL)
		return;
	void *landing = ordered_map_find(&draft->landings, key);
	if (landing != NULL)
		ordered_map_remove(&draft->landings, landing);
	entry->bridged = true;
}

enum error write_set_keep(struct write_set *draft, const struct unversioned *notes,
			  size_t unversioned_count)
{
	for (size_t i = 0; i < unversioned_count; i++) {
		if (make_room_for_note(draft, &notes[i]) != OK) {
			write_set_undo(draft);
			return ERR_NO_MEMORY;
		}
	}
	for (size_t i = 0; i < unversioned_count; i++) {
		struct draft_note *slot = note_slot(draft, &notes[i]);
		slot->written = buffer_set(&slot->value, notes[i].value) == OK;
		slot->erase = notes[i].erase;
	}
	for (struct undo undo; take_undo(draft, &undo);) {
		struct write_set_row *change = undo.entry->change;
		const struct record *record = &change->row.record;
		if (undo.replaced != NULL && is_link(&undo.replaced->row.record.attrs))
			hash_table_remove(&draft->links, &undo.replaced->by_file);
		write_set_row_free(undo.replaced);
		if (is_link(&record->attrs))
			hash_table_add(&draft->links, &change->by_file, record->attrs.file_id);
		if (record->tombstone && !change->in_base) {
			write_set_row_free(change);
			ordered_map_remove(&draft->entries, undo.entry);
		} else if (record->tombstone && !undo.entry->bridged) {
			bridge(draft, undo.entry);
		}
	}
	return OK;
}

void write_set_links(const struct write_set *draft, uint64_t file_id, struct buffer *names)
{
	for (struct hash_entry *link = hash_table_first(&draft->links, file_id); link != NULL;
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

static enum error list_operations(struct write_set *draft, struct change *change)
{
	struct map_cursor cursor;
	buffer_clear(&draft->net_operations);
	struct operation *operations =
		buffer_extend(&draft->net_operations, draft->entries.count * sizeof *operations);
	if (operations == NULL)
		return ERR_NO_MEMORY;
	for (const struct write_set_entry *entry =
		     ordered_map_seek(&draft->entries, BYTES(""), &cursor);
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
	if (draft->links.count > 0)
		qsort(operations, change->operation_count, sizeof *operations, compare_operations);
	change->operations = operations;
	return OK;
}

static enum error list_notes(struct write_set *draft, struct change *change)
{
	struct map_cursor cursor;
	buffer_clear(&draft->net_notes);
	struct unversioned *notes =
		buffer_extend(&draft->net_notes, draft->notes.count * sizeof *notes);
	if (notes == NULL)
		return ERR_NO_MEMORY;
	for (const struct draft_note *slot = ordered_map_seek(&draft->notes, BYTES(""), &cursor);
	     slot != NULL; slot = ordered_map_next(&cursor)) {
		const struct bytes key = ordered_map_key(&draft->notes, slot);
		if (slot->written)
			notes[change->unversioned_count++] =
				(struct unversioned){key.data[0], bytes_after(key, 1),
						     buffer_bytes(&slot->value), slot->erase};
	}
	change->unversioned = notes;
	return OK;
}

enum error write_set_change(struct write_set *draft, struct change *change)
{
	*change = (struct change){0};
	TRY(list_operations(draft, change));
	return list_notes(draft, change);
}
