/* The items of a plan, and the tables that find them by key. */
#include "fs/undo/plan.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "fs/history/versions.h"

struct item *plan_find_now(const struct undo_plan *plan, struct bytes key)
{
	for (struct hash_entry *entry = hash_table_first(&plan->by_now, hash_bytes(key, 0));
	     entry != NULL; entry = hash_table_next(entry))
		if (bytes_equal(CONTAINER_OF(entry, struct item, by_now)->now, key))
			return CONTAINER_OF(entry, struct item, by_now);
	return NULL;
}

struct item *plan_find_final(const struct undo_plan *plan, struct bytes key)
{
	for (struct hash_entry *entry = hash_table_first(&plan->by_final, hash_bytes(key, 0));
	     entry != NULL; entry = hash_table_next(entry))
		if (bytes_equal(CONTAINER_OF(entry, struct item, by_final)->final, key))
			return CONTAINER_OF(entry, struct item, by_final);
	return NULL;
}

enum error plan_read(const struct undo_plan *plan, struct version_ref version, struct row *row,
		     const struct record **record)
{
	return version_at(plan->fs->mvcc, version.key, version.revision, row, record);
}

enum error plan_read_now(const struct undo_plan *plan, struct bytes key, struct row *row,
			 const struct record **record)
{
	return plan_read(plan, (struct version_ref){key, plan->base}, row, record);
}

enum error plan_set_final(struct item *item, struct bytes final)
{
	if (bytes_equal(final, item->now)) {
		item->final = item->now;
		return OK;
	}
	if (bytes_equal(final, item->state.record.key)) {
		item->final = item->state.record.key;
		return OK;
	}
	TRY(buffer_set(&item->keys, final));
	item->final = buffer_bytes(&item->keys);
	return OK;
}

void plan_place(struct undo_plan *plan, struct item *item)
{
	hash_table_add(&plan->by_final, &item->by_final, hash_bytes(item->final, 0));
	item->is_placed = true;
}

static enum error set_state(struct undo_plan *plan, struct item *item, struct version_ref version)
{
	const struct record *record;
	TRY(plan_read(plan, version, &plan->rows[2], &record));
	if (record == NULL)
		return fail(ERR_CORRUPT,
			    "a version that the undo needs is missing; run revfs check");
	const struct file_attrs attrs = version_attrs(plan->fs, record);
	item->state = (struct file_state){.record = version,
					  .value = version,
					  .xattrs = version,
					  .permissions = attrs.mode & ALLPERMS,
					  .uid = attrs.uid,
					  .gid = attrs.gid};
	item->has_links = attrs.links > 1 && !S_ISDIR(attrs.mode);
	return OK;
}

/* The key of its version follows an item in memory. */
static enum error add_item(struct undo_plan *plan, struct version_ref version, struct item **added)
{
	struct item *item = calloc(1, sizeof *item + version.key.size);
	if (item != NULL)
		buffer_append(&plan->items, bytes_of(&item, sizeof(struct item *)));
	if (item == NULL || plan->items.failed) {
		free(item);
		return ERR_NO_MEMORY;
	}
	version.key =
		bytes_of(memcpy(item + 1, version.key.data, version.key.size), version.key.size);
	*added = item;
	return set_state(plan, item, version);
}

enum error plan_add_present(struct undo_plan *plan, struct bytes now, struct bytes final,
			    struct item **added)
{
	TRY(add_item(plan, (struct version_ref){now, plan->base}, added));
	(*added)->now = (*added)->state.record.key;
	hash_table_add(&plan->by_now, &(*added)->by_now, hash_bytes(now, 0));
	return plan_set_final(*added, final);
}

enum error plan_add_old(struct undo_plan *plan, struct version_ref version, struct bytes final,
			struct item **added)
{
	TRY(add_item(plan, version, added));
	return plan_set_final(*added, final);
}

enum error plan_conflict(struct undo_plan *plan, const struct net_change *change, struct bytes key,
			 enum conflict reason)
{
	if (change != NULL && change->optional)
		return OK;
	key_list_add(&plan->conflicts, key);
	buffer_append_byte(&plan->reasons, (uint8_t)reason);
	TRY(key_list_status(&plan->conflicts));
	return buffer_status(&plan->reasons);
}

enum error plan_carry(const struct undo_plan *plan, struct bytes key, struct buffer *out)
{
	struct bytes from = BYTES("");
	struct bytes to = BYTES("");
	for (struct bytes above = key; above.size > 0 && from.size == 0;
	     above = key_parent(above)) {
		const struct item *directory = plan_find_now(plan, above);
		if (directory != NULL && directory->moves_children) {
			from = directory->now;
			to = directory->final;
		}
	}
	buffer_clear(out);
	buffer_append(out, to);
	buffer_append(out, bytes_after(key, from.size));
	return buffer_status(out);
}

enum error undo_plan_make(struct undo_plan *plan)
{
	TRY(hash_table_init(&plan->by_now));
	TRY(hash_table_init(&plan->by_final));
	TRY(hash_table_init(&plan->linked_files));
	TRY(plan_reverse_changes(plan));
	TRY(plan_lay_out(plan));
	return key_list_count(&plan->conflicts) == 0 ? plan_link_names(plan) : OK;
}

void undo_plan_free(struct undo_plan *plan)
{
	struct hash_table *files = &plan->linked_files;
	for (struct hash_entry *entry = files->count > 0 ? hash_table_each(files, NULL) : NULL,
			       *next;
	     entry != NULL; entry = next) {
		next = hash_table_each(files, entry);
		free(CONTAINER_OF(entry, struct linked_file, by_id));
	}
	for (size_t i = 0; i < plan_count(plan); i++) {
		buffer_free(&plan_item(plan, i)->keys);
		buffer_free(&plan_item(plan, i)->state.merged);
		free(plan_item(plan, i));
	}
	for (size_t i = 0; i < COUNT_OF(plan->rows); i++)
		row_free(&plan->rows[i]);
	hash_table_free(files);
	hash_table_free(&plan->by_now);
	hash_table_free(&plan->by_final);
	buffer_free(&plan->items);
	buffer_free(&plan->reasons);
	key_list_free(&plan->conflicts);
}
