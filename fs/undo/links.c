/*
 * The last step of planning: gathering the names of each hard-linked file, which are put together.
 *
 * 1. A change to a file shows under all the names that it has now.
 * 2. A name that comes back joins another of its old file's names, if that is as the file was. Else
 *    the names that come back are a new file.
 */
#include <stdlib.h>

#include "fs/history/versions.h"
#include "fs/undo/file_state.h"
#include "fs/undo/locate.h"
#include "store/base/cancel.h"

/* The inode number of a file as it was, which stands for what its names have come back as. */
#define OLD_ID (UINT64_C(1) << 63)

struct linker {
	struct undo_plan *plan;
	struct row file;
	struct built_file built;
	struct key_list names;	   /* that a file has now */
	struct key_list old_names; /* that one had */
	struct buffer key;
};

static struct linked_file *find_file(const struct undo_plan *plan, uint64_t id)
{
	struct hash_entry *entry = hash_table_first(&plan->linked_files, id);
	return entry != NULL ? CONTAINER_OF(entry, struct linked_file, by_id) : NULL;
}

static enum error add_file(struct undo_plan *plan, uint64_t id, struct linked_file **file)
{
	*file = calloc(1, sizeof **file);
	if (*file == NULL)
		return ERR_NO_MEMORY;
	hash_table_add(&plan->linked_files, &(*file)->by_id, id);
	return OK;
}

static void add_name(struct linked_file *file, struct item *item)
{
	item->file = file;
	if (item->final.size == 0)
		return;
	item->next_name = file->names;
	file->names = item;
	file->count++;
	if (file->model == NULL || item->state.new_value || item->state.new_attrs)
		file->model = item;
}

static bool collect_name(void *names, const struct record *record)
{
	key_list_add(names, record->key);
	return true;
}

static enum error list_names(const struct undo_plan *plan, const struct record *file,
			     int64_t revision, struct key_list *names)
{
	struct view *view;
	key_list_clear(names);
	if (file->attrs.links <= 1) {
		key_list_add(names, file->key);
		return key_list_status(names);
	}
	TRY(view_open(plan->fs->mvcc, VIEW_SNAPSHOT, revision, &view));
	const enum error error = view_links(view, file, collect_name, names);
	view_close(view);
	return error != OK ? error : key_list_status(names);
}

/* Gives an item to each name of the file that is at `key` now. */
static enum error gather_present(struct linker *linker, struct bytes key, struct linked_file **file)
{
	struct undo_plan *plan = linker->plan;
	const struct record *record;
	TRY(plan_read_now(plan, key, &plan->rows[0], &record));
	if (record == NULL)
		return ERR_CONFLICT;
	TRY(add_file(plan, version_attrs(plan->fs, record).file_id, file));
	TRY(list_names(plan, record, plan->base, &linker->names));
	for (size_t i = 0; i < key_list_count(&linker->names); i++) {
		const struct bytes name = key_list_get(&linker->names, i);
		struct item *item = plan_find_now(plan, name);
		if (item == NULL)
			TRY(plan_add_present(plan, name, name, &item));
		add_name(*file, item);
	}
	return OK;
}

/* Whether the present key will stay, and hold what `old` did. */
static enum error can_join(struct linker *linker, struct bytes key, const struct record *old,
			   bool *can)
{
	struct undo_plan *plan = linker->plan;
	const struct item *item = plan_find_now(plan, key);
	const struct record *record = &linker->built.record;
	*can = false;
	if (item != NULL && item->final.size == 0)
		return OK;
	if (item != NULL)
		TRY(state_build(plan, &(item->file != NULL ? item->file->model : item)->state,
				&linker->built));
	else
		TRY(plan_read_now(plan, key, &plan->rows[0], &record));
	return record != NULL ? versions_match(plan->fs, record, old, true, can) : OK;
}

/* `*file` stays NULL if none of the old file's other names can be joined. */
static enum error find_survivor(struct linker *linker, const struct record *old, int64_t revision,
				struct linked_file **file)
{
	struct undo_plan *plan = linker->plan;
	TRY(list_names(plan, old, revision, &linker->old_names));
	for (size_t i = 0; i < key_list_count(&linker->old_names); i++) {
		bool can = false;
		const struct bytes name = key_list_get(&linker->old_names, i);
		const struct item *returning = plan_find_final(plan, name);
		TRY(returning != NULL ? buffer_set(&linker->key, returning->now)
				      : locate_file(plan->effect->renames, name, revision,
						    plan->base, &linker->key));
		const struct bytes key = buffer_bytes(&linker->key);
		if (key.size > 0)
			TRY(can_join(linker, key, old, &can));
		if (!can)
			continue;
		const struct item *item = plan_find_now(plan, key);
		*file = item != NULL ? item->file : NULL;
		return *file == NULL ? gather_present(linker, key, file) : OK;
	}
	return OK;
}

static enum error link_old(struct linker *linker, struct item *item)
{
	struct undo_plan *plan = linker->plan;
	const struct record *old;
	TRY(plan_read(plan, item->state.record, &linker->file, &old));
	if (old == NULL)
		return ERR_CONFLICT;
	const uint64_t id = version_attrs(plan->fs, old).file_id | OLD_ID;
	struct linked_file *file = find_file(plan, id);
	if (file == NULL) {
		TRY(add_file(plan, id, &file));
		file->is_new = true;
		TRY(find_survivor(linker, old, item->state.record.revision, &file->survivor));
	}
	add_name(file->survivor != NULL ? file->survivor : file, item);
	return OK;
}

static enum error link_all(struct linker *linker)
{
	struct undo_plan *plan = linker->plan;
	const size_t count = plan_count(plan);
	for (size_t i = 0; i < 2 * count; i++) {
		struct item *item = plan_item(plan, i % count);
		struct linked_file *file;
		if (!item->has_links || item->file != NULL || !item_is_active(item))
			continue;
		TRY(cancel_check());
		if (item->now.size > 0)
			TRY(gather_present(linker, item->now, &file));
		else if (i >= count)
			TRY(link_old(linker, item));
	}
	return OK;
}

enum error plan_link_names(struct undo_plan *plan)
{
	struct linker linker = {.plan = plan};
	const enum error error = link_all(&linker);
	row_free(&linker.file);
	built_file_free(&linker.built);
	key_list_free(&linker.names);
	key_list_free(&linker.old_names);
	buffer_free(&linker.key);
	return error;
}
