/*
 * The second step of planning: making the items' final keys a tree, together with all that stays.
 *
 * 1. A directory that goes back to its old name takes later files along.
 * 2. A directory that the extent made stays while it holds later work.
 * 3. No name is overwritten unless an item moves or deletes what is there, or that is the same.
 * 4. A missing directory above a file comes back with it.
 */
#include "fs/history/versions.h"
#include "fs/undo/file_state.h"
#include "store/base/cancel.h"

#define KEYS_PER_WALK 1024

struct layout {
	struct undo_plan *plan;
	struct buffer end;
	struct buffer key;
	struct buffer checked; /* the latest directory whose ancestors are known to be right */
	struct key_list found;
	struct built_file built;
	bool (*wanted)(const struct item *item); /* for a walk; the item may be NULL */
	size_t wanted_max;
};

static size_t collect_wanted(void *context, const struct key_state *state)
{
	struct layout *layout = context;
	if (layout->wanted(plan_find_now(layout->plan, state->key)))
		key_list_add(&layout->found, state->key);
	return key_list_count(&layout->found) < layout->wanted_max ? WALK_NEXT : WALK_STOP;
}

/* Lists some of the present keys that start with `prefix`, from the key `from` on. */
static enum error find_below(struct layout *layout, struct bytes prefix, struct bytes from,
			     bool (*wanted)(const struct item *), size_t wanted_max)
{
	struct key_range range;
	struct view *view;
	buffer_clear(&layout->end);
	key_list_clear(&layout->found);
	layout->wanted = wanted;
	layout->wanted_max = wanted_max;
	TRY(cancel_check());
	TRY(key_range_of_prefix(prefix, &layout->end, &range));
	range.key = from;
	TRY(view_open(layout->plan->fs->mvcc, VIEW_SNAPSHOT, layout->plan->base, &view));
	const enum error error = view_walk(view, range, WALK_LIVE_KEYS, collect_wanted, layout);
	view_close(view);
	return error != OK ? error : key_list_status(&layout->found);
}

static bool has_no_item(const struct item *item)
{
	return item == NULL;
}

static enum error carry_bystanders(struct layout *layout, const struct item *directory)
{
	struct bytes from = directory->now;
	do {
		TRY(find_below(layout, directory->now, from, has_no_item, KEYS_PER_WALK));
		for (size_t i = 0; i < key_list_count(&layout->found); i++) {
			struct item *item;
			const struct bytes key = key_list_get(&layout->found, i);
			TRY(plan_carry(layout->plan, key, &layout->key));
			TRY(plan_add_present(layout->plan, key, buffer_bytes(&layout->key), &item));
			item->is_carried = true;
			from = item->now;
		}
	} while (key_list_count(&layout->found) == KEYS_PER_WALK);
	return OK;
}

static bool is_later_work(const struct item *item)
{
	return item == NULL || item->change == NULL;
}

/* The directory becomes a bystander, so that it keeps those above it too. */
static enum error keep_if_in_use(struct layout *layout, struct item *directory)
{
	TRY(find_below(layout, directory->now, directory->now, is_later_work, 1));
	if (key_list_count(&layout->found) == 0)
		return OK;
	TRY(plan_carry(layout->plan, directory->now, &layout->key));
	directory->change = NULL;
	directory->is_carried = true;
	return plan_set_final(directory, buffer_bytes(&layout->key));
}

static bool stays(const struct item *item)
{
	return item == NULL || !item_moves(item);
}

/* Finds what will be at a key, leaving aside the items that have yet to be placed. */
static enum error find_occupant(struct layout *layout, struct bytes key,
				const struct record **record)
{
	struct undo_plan *plan = layout->plan;
	const struct item *placed = plan_find_final(plan, key);
	*record = NULL;
	if (placed == NULL)
		return stays(plan_find_now(plan, key))
			       ? plan_read_now(plan, key, &plan->rows[0], record)
			       : OK;
	return plan_read(plan, placed->state.record, &plan->rows[0], record);
}

/* An item that has no place is not brought back, or stays where it is. */
static enum error refuse_place(struct undo_plan *plan, struct item *item, struct bytes key)
{
	TRY(plan_conflict(plan, item->change, key, CONFLICT_OCCUPIED));
	item->is_dropped = item->now.size == 0;
	item->final = item->now;
	return OK;
}

/* A file and a directory can have one name, as etcd's keys do, but an undo does not start that. */
static enum error is_directory_in_way(struct layout *layout, struct bytes file, bool *in_way)
{
	const struct undo_plan *plan = layout->plan;
	buffer_clear(&layout->key);
	buffer_append(&layout->key, file);
	buffer_append_byte(&layout->key, '/');
	TRY(buffer_status(&layout->key));
	const struct bytes prefix = buffer_bytes(&layout->key);
	bool was_so = false;
	TRY(find_below(layout, prefix, prefix, stays, 1));
	*in_way = key_list_count(&layout->found) > 0;
	if (*in_way)
		TRY(version_has_children(plan->fs->mvcc, prefix, plan->effect->extent.first - 1,
					 &was_so));
	*in_way &= !was_so;
	return OK;
}

static enum error place(struct layout *layout, struct item *item)
{
	struct undo_plan *plan = layout->plan;
	const struct record *occupant;
	bool same = key_is_directory(item->final);
	bool in_way = false;
	TRY(find_occupant(layout, item->final, &occupant));
	if (occupant == NULL && !key_is_directory(item->final))
		TRY(is_directory_in_way(layout, item->final, &in_way));
	if (occupant == NULL && !in_way) {
		plan_place(plan, item);
		return OK;
	}
	if (occupant != NULL && !same && item->now.size == 0) {
		TRY(state_build(plan, &item->state, &layout->built));
		TRY(versions_match(plan->fs, occupant, &layout->built.record, false, &same));
	}
	if (!same)
		return refuse_place(plan, item, item->final);
	item->is_dropped = item->now.size == 0;
	item->final = BYTES("");
	return OK;
}

static enum error is_file_in_way(struct layout *layout, struct bytes directory, bool *in_way)
{
	struct undo_plan *plan = layout->plan;
	const struct version_ref before = {bytes_of(directory.data, directory.size - 1),
					   plan->effect->extent.first - 1};
	const struct record *file;
	bool was_so = false;
	TRY(find_occupant(layout, before.key, &file));
	*in_way = file != NULL;
	if (*in_way)
		TRY(plan_read(plan, before, &plan->rows[0], &file));
	if (*in_way && file != NULL)
		TRY(version_has_children(plan->fs->mvcc, directory, before.revision, &was_so));
	*in_way &= !was_so;
	return OK;
}

static enum error provide_directory(struct layout *layout, struct bytes key)
{
	struct undo_plan *plan = layout->plan;
	const struct version_ref before = {key, plan->effect->extent.first - 1};
	const struct record *record;
	TRY(find_occupant(layout, key, &record));
	if (record != NULL)
		return OK;
	struct item *item = plan_find_now(plan, key);
	if (item != NULL && item->final.size == 0) {
		item->final = item->now;
	} else {
		TRY(plan_read(plan, before, &plan->rows[0], &record));
		if (record == NULL)
			return OK;
		TRY(plan_add_old(plan, before, key, &item));
	}
	plan_place(plan, item);
	return OK;
}

static enum error provide_parents(struct layout *layout, const struct item *item)
{
	struct undo_plan *plan = layout->plan;
	const struct bytes nearest =
		key_is_directory(item->final) ? item->final : key_parent(item->final);
	for (struct bytes above = nearest; above.size > plan->fs->config.prefix.size &&
					   !bytes_has_prefix(buffer_bytes(&layout->checked), above);
	     above = key_parent(above)) {
		bool in_way;
		TRY(is_file_in_way(layout, above, &in_way));
		TRY(in_way ? plan_conflict(plan, NULL, bytes_of(above.data, above.size - 1),
					   CONFLICT_OCCUPIED)
			   : provide_directory(layout, above));
	}
	return buffer_set(&layout->checked, nearest);
}

static enum error lay_out(struct layout *layout)
{
	struct undo_plan *plan = layout->plan;
	const size_t reversed = plan_count(plan);
	for (size_t i = 0; i < reversed; i++)
		if (plan_item(plan, i)->moves_children)
			TRY(carry_bystanders(layout, plan_item(plan, i)));
	for (size_t i = reversed; i-- > 0;)
		if (key_is_directory(plan_item(plan, i)->now) &&
		    plan_item(plan, i)->final.size == 0)
			TRY(keep_if_in_use(layout, plan_item(plan, i)));
	const size_t count = plan_count(plan);
	for (size_t i = 0; i < count; i++)
		if (!item_moves(plan_item(plan, i)))
			plan_place(plan, plan_item(plan, i));
	for (size_t i = 0; i < count; i++)
		if (!plan_item(plan, i)->is_placed && plan_item(plan, i)->final.size > 0)
			TRY(place(layout, plan_item(plan, i)));
	for (size_t i = 0; i < count; i++)
		if (plan_item(plan, i)->is_placed)
			TRY(provide_parents(layout, plan_item(plan, i)));
	return OK;
}

enum error plan_lay_out(struct undo_plan *plan)
{
	struct layout layout = {.plan = plan};
	const enum error error = lay_out(&layout);
	buffer_free(&layout.end);
	buffer_free(&layout.key);
	buffer_free(&layout.checked);
	key_list_free(&layout.found);
	built_file_free(&layout.built);
	return error;
}
