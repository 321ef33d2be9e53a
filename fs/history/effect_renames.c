/*
 * Pairing the keys that an extent deleted with those that it renamed them to. A file is traced
 * through each revision that renamed it, so a temporary name on the way leaves no trace.
 */
#include "fs/history/effect.h"
#include "fs/history/versions.h"
#include "store/base/cancel.h"

#define VERSIONS_WALKED_MAX 64 /* after that many, a file is taken to be as old as its key */

/*
 * Finds the revision in the extent at which the file that `key` holds at `revision` came to that
 * key. It is 0 if the file was there before the extent.
 */
static enum error find_arrival(struct effect *effect, struct bytes key, int64_t revision,
			       int64_t *arrival)
{
	const struct fs *fs = effect->fs;
	const struct record *file;
	*arrival = 0;
	TRY(version_at(fs->mvcc, key, revision, &effect->rows[0], &file));
	for (size_t walked = 1; file != NULL && file->at.main >= effect->extent.first; walked++) {
		const int64_t made = file->at.main;
		const int64_t created = file->create_revision;
		const bool own = extent_holds(effect->extent, file);
		const uint64_t id = version_attrs(fs, file).file_id;
		const int64_t earlier = walked == VERSIONS_WALKED_MAX ? created : made - 1;
		if (made != created && earlier < effect->extent.first - 1)
			return OK;
		if (made != created)
			TRY(version_at(fs->mvcc, key, earlier, &effect->rows[0], &file));
		if (made == created || file == NULL ||
		    (earlier == made - 1 && version_attrs(fs, file).file_id != id)) {
			*arrival = own ? made : 0;
			break;
		}
	}
	return OK;
}

/* `key` is scratch space. */
static enum error trace_back(struct effect *effect, struct net_change *change, struct buffer *key)
{
	TRY(buffer_set(key, net_change_key(change)));
	for (int64_t revision = change->after;;) {
		struct bytes earlier;
		struct net_change *source;
		TRY(find_arrival(effect, buffer_bytes(key), revision, &revision));
		TRY(renames_find(effect->renames, revision, buffer_bytes(key), BACKWARD, &earlier));
		if (earlier.size == 0)
			return OK;
		TRY(buffer_set(key, earlier));
		TRY(effect_add_outsider(effect, buffer_bytes(key), &source));
		if (source->status == CHANGE_DELETED && source->target == NULL &&
		    (source->in_scope || change->in_scope)) {
			source->target = change;
			change->source = source;
			return OK;
		}
		revision--;
	}
}

/* Adds the key where a file that left the scope ended up, so that it can be traced back. */
static enum error add_destination(struct effect *effect, const struct net_change *deleted,
				  struct buffer *key)
{
	struct net_change *destination;
	TRY(buffer_set(key, net_change_key(deleted)));
	for (int64_t latest = 0;;) {
		int64_t left;
		struct bytes later;
		TRY(version_deleted_at(effect->fs->mvcc, buffer_bytes(key),
				       latest == 0 ? deleted->after : effect->extent.last, &left));
		if (left <= latest)
			return effect_add_outsider(effect, buffer_bytes(key), &destination);
		TRY(renames_find(effect->renames, left, buffer_bytes(key), FORWARD, &later));
		if (later.size == 0)
			return OK;
		TRY(buffer_set(key, later));
		latest = left;
	}
}

static bool was_carried(const struct effect *effect, const struct net_change *change)
{
	const struct bytes to = net_change_key(change);
	const struct bytes from = net_change_key(change->source);
	for (struct bytes above = key_parent(to); above.size > 0; above = key_parent(above)) {
		const struct net_change *directory = effect_find(effect, above);
		if (directory == NULL || directory->source == NULL)
			continue;
		const struct bytes old = net_change_key(directory->source);
		return bytes_has_prefix(from, old) &&
		       bytes_equal(bytes_after(from, old.size), bytes_after(to, above.size));
	}
	return false;
}

static enum error pair_renames(struct effect *effect, bool whole_tree, struct buffer *key)
{
	bool any_deleted = false;
	for (size_t i = 0, count = effect->count; i < count; i++) {
		if (effect->changes[i]->status != CHANGE_DELETED)
			continue;
		any_deleted = true;
		TRY(cancel_check());
		if (!whole_tree)
			TRY(add_destination(effect, effect->changes[i], key));
	}
	if (whole_tree && !any_deleted)
		return OK;
	for (size_t i = 0, count = effect->count; i < count; i++) {
		struct net_change *change = effect->changes[i];
		TRY(cancel_check());
		if (change->status == CHANGE_ADDED || change->replaced)
			TRY(trace_back(effect, change, key));
	}
	for (size_t i = 0; i < effect->count; i++) {
		struct net_change *change = effect->changes[i];
		change->carried = change->source != NULL && was_carried(effect, change);
	}
	return OK;
}

enum error effect_pair_renames(struct effect *effect, bool whole_tree)
{
	struct buffer key = {0};
	const enum error error = pair_renames(effect, whole_tree, &key);
	buffer_free(&key);
	return error;
}
