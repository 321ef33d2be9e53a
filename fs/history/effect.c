/* Finding the keys that an extent changed, and comparing their versions before and after it. */
#include "fs/history/effect.h"

#include <stdlib.h>

#include "fs/history/recent_changes.h"
#include "fs/history/versions.h"
#include "fs/tree/attributes.h"
#include "store/base/cancel.h"

struct net_change *effect_find(const struct effect *effect, struct bytes key)
{
	for (struct hash_entry *entry = hash_table_first(&effect->by_key, hash_bytes(key, 0));
	     entry != NULL; entry = hash_table_next(entry)) {
		struct net_change *change = CONTAINER_OF(entry, struct net_change, entry);
		if (bytes_equal(net_change_key(change), key))
			return change;
	}
	return NULL;
}

/* `changes` moves with the list. */
static enum error add_change(struct effect *effect, struct bytes key, struct net_change **added)
{
	struct net_change *change = malloc(sizeof *change + key.size);
	if (change != NULL)
		buffer_append(&effect->list, bytes_of(&change, sizeof(struct net_change *)));
	if (change == NULL || effect->list.failed) {
		free(change);
		return ERR_NO_MEMORY;
	}
	*change = (struct net_change){.before = effect->extent.first - 1,
				      .after = effect->extent.last,
				      .in_scope = true,
				      .key_size = (uint32_t)key.size};
	memcpy(change->key, key.data, key.size);
	hash_table_add(&effect->by_key, &change->entry, hash_bytes(key, 0));
	effect->changes = (struct net_change **)(void *)effect->list.data;
	effect->count++;
	*added = change;
	return OK;
}

enum error effect_compare(const struct fs *fs, struct version_pair pair, enum change_status *status)
{
	if (pair.before == NULL || pair.after == NULL || !record_is_directory(pair.before) ||
	    !record_is_directory(pair.after))
		return version_compare(fs, pair, COMPARE_BY_BYTES, status);
	const struct file_attrs a = version_attrs(fs, pair.before);
	const struct file_attrs b = version_attrs(fs, pair.after);
	const bool alike = a.mode == b.mode && a.uid == b.uid && a.gid == b.gid &&
			   bytes_equal(a.xattrs, b.xattrs);
	*status = alike ? CHANGE_NONE : CHANGE_ATTRIBUTES;
	return OK;
}

/* A directory exists without a record while there are keys below it, and the root always does. */
static enum error imply_directory(const struct effect *effect, struct bytes key, int64_t revision,
				  struct record *room, const struct record **record)
{
	if (*record != NULL || !key_is_directory(key))
		return OK;
	bool implied = bytes_equal(key, effect->fs->config.prefix);
	if (!implied)
		TRY(version_has_children(effect->fs->mvcc, key, revision, &implied));
	*room = (struct record){.key = key};
	*record = implied ? room : NULL;
	return OK;
}

static enum error describe(struct effect *effect, struct net_change *change,
			   struct version_pair pair)
{
	const struct fs *fs = effect->fs;
	change->existed = pair.before != NULL;
	change->exists = pair.after != NULL;
	change->replaced =
		change->existed && change->exists &&
		version_attrs(fs, pair.before).file_id != version_attrs(fs, pair.after).file_id;
	if (change->exists && !change->existed)
		TRY(version_was_dropped(fs->mvcc, net_change_key(change), change->before,
					&change->before_dropped));
	if (change->before_dropped) {
		change->status = key_is_directory(net_change_key(change)) ? CHANGE_ATTRIBUTES
									  : CHANGE_MODIFIED;
		return OK;
	}
	struct record rooms[2];
	if (change->existed != change->exists) {
		const struct bytes key = net_change_key(change);
		TRY(imply_directory(effect, key, change->before, &rooms[0], &pair.before));
		TRY(imply_directory(effect, key, change->after, &rooms[1], &pair.after));
	}
	return effect_compare(fs, pair, &change->status);
}

static enum error read_sides(struct effect *effect, const struct net_change *old,
			     const struct net_change *change, struct version_pair *pair)
{
	struct mvcc *mvcc = effect->fs->mvcc;
	TRY(version_at(mvcc, net_change_key(old), old->before, &effect->rows[0], &pair->before));
	return version_at(mvcc, net_change_key(change), change->after, &effect->rows[1],
			  &pair->after);
}

enum error effect_read(struct effect *effect, const struct net_change *change,
		       struct version_pair *pair)
{
	return read_sides(effect, change->source != NULL ? change->source : change, change, pair);
}

static enum error read_and_describe(struct effect *effect, struct net_change *change)
{
	struct version_pair pair;
	TRY(cancel_check());
	TRY(read_sides(effect, change, change, &pair));
	return describe(effect, change, pair);
}

enum error effect_add_outsider(struct effect *effect, struct bytes key, struct net_change **change)
{
	*change = effect_find(effect, key);
	if (*change != NULL)
		return OK;
	TRY(add_change(effect, key, change));
	(*change)->in_scope = false;
	return read_and_describe(effect, *change);
}

static enum error take_pair(struct effect *effect, struct version_pair pair)
{
	const struct record *either = pair.after != NULL ? pair.after : pair.before;
	struct net_change *change;
	if (either == NULL || effect_find(effect, either->key) != NULL)
		return OK;
	TRY(add_change(effect, either->key, &change));
	return describe(effect, change, pair);
}

static enum error collect_difference(struct effect *effect, const struct scope *scope)
{
	struct difference *difference;
	TRY(difference_open(effect->fs->mvcc, scope, effect->extent.first - 1, effect->extent.last,
			    &difference));
	enum error error = OK;
	while (error == OK && !difference_has_ended(difference)) {
		struct version_pair pair;
		error = difference_next(difference, &pair);
		if (error == OK)
			error = take_pair(effect, pair);
	}
	difference_close(difference);
	return error;
}

struct collector {
	struct effect *effect;
	enum error error;
};

/* The rows come newest first. */
static bool collect_row(void *context, const struct record *record)
{
	struct collector *collector = context;
	struct effect *effect = collector->effect;
	if (!extent_holds(effect->extent, record))
		return true;
	struct net_change *change = effect_find(effect, record->key);
	if (change == NULL) {
		collector->error = add_change(effect, record->key, &change);
		if (collector->error != OK)
			return false;
		change->after = record->at.main;
	}
	change->before = record->at.main - 1;
	return true;
}

/* Other actions' revisions lie between this one's, so each row has to be looked at. */
static enum error collect_own_rows(struct effect *effect, const struct scope *scope)
{
	struct collector collector = {effect, OK};
	struct recent recent = {.mvcc = effect->fs->mvcc,
				.scope = scope,
				.after = effect->extent.first - 1,
				.below = {effect->extent.last, INT64_MAX}};
	const size_t known = effect->count;
	while (!recent.ended) {
		TRY(cancel_check());
		TRY(recent_step(&recent, UINT64_MAX, collect_row, &collector));
		TRY(collector.error);
	}
	for (size_t i = known; i < effect->count; i++)
		TRY(read_and_describe(effect, effect->changes[i]));
	return OK;
}

static int compare_changes(const void *a, const void *b)
{
	return bytes_compare(net_change_key(*(struct net_change *const *)a),
			     net_change_key(*(struct net_change *const *)b));
}

static void drop_bystanders(struct effect *effect)
{
	size_t kept = 0;
	for (size_t i = 0; i < effect->count; i++) {
		struct net_change *change = effect->changes[i];
		if (change->source != NULL || change->target != NULL ||
		    (change->in_scope && (change->existed || change->exists))) {
			effect->changes[kept++] = change;
		} else {
			hash_table_remove(&effect->by_key, &change->entry);
			free(change);
		}
	}
	effect->count = kept;
}

static void clear(struct effect *effect)
{
	for (size_t i = 0; i < effect->count; i++)
		free(effect->changes[i]);
	effect->count = 0;
	effect->changes = NULL;
	buffer_free(&effect->list);
	hash_table_free(&effect->by_key);
	effect->by_key = (struct hash_table){0};
}

enum error effect_compute(struct effect *effect, struct extent extent,
			  const struct scope *const *scopes, size_t scope_count)
{
	bool whole_tree = false;
	clear(effect);
	effect->extent = extent;
	TRY(hash_table_init(&effect->by_key));
	TRY(mvcc_check_revision(effect->fs->mvcc, extent.first - 1));
	for (size_t i = 0; i < scope_count; i++) {
		whole_tree |= scopes[i]->is_root;
		TRY(extent.only == 0 ? collect_difference(effect, scopes[i])
				     : collect_own_rows(effect, scopes[i]));
	}
	TRY(effect_pair_renames(effect, whole_tree));
	drop_bystanders(effect);
	if (effect->count > 0)
		qsort(effect->changes, effect->count, sizeof(struct net_change *), compare_changes);
	return OK;
}

void effect_free(struct effect *effect)
{
	clear(effect);
	row_free(&effect->rows[0]);
	row_free(&effect->rows[1]);
}
