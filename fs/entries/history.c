/*
 * @history/PATH/N: each kept version of a file, even of a deleted one. If a path was ever a
 * directory, it shows as one, and the versions that it had as a file are in its @value.
 */
#include "mvcc/history.h"

#include <dirent.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/entries/mirror.h"
#include "fs/entries/table.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/syncer.h"
#include "fs/text/number.h"
#include "fs/tree/tree.h"

static size_t stop_at_version(void *newest, const struct key_state *state)
{
	if (state->deleted)
		return WALK_NEXT;
	*(int64_t *)newest = state->modified.main;
	return WALK_STOP;
}

/* 0 if there is none: compaction can leave a key nothing but a tombstone. */
static enum error find_newest_version(struct mvcc *mvcc, struct bytes key, int64_t *revision)
{
	*revision = 0;
	return history_of_key(mvcc, key, BACKWARD, stop_at_version, revision);
}

static enum error is_file_key(struct mvcc *mvcc, struct bytes key, bool *found)
{
	int64_t revision;
	TRY(find_newest_version(mvcc, key, &revision));
	*found = revision != 0;
	if (!*found || !bytes_ends_with(key, '/'))
		return OK;
	/* A directory's own key is a file in it only if it has a value. */
	struct row row = {0};
	const enum error error = history_get(mvcc, key, revision, &row);
	*found = error == OK && row.record.value.size > 0;
	row_free(&row);
	return error == ERR_NOT_FOUND ? OK : error;
}

static enum error was_file(struct mvcc *mvcc, struct bytes prefix, bool *found)
{
	struct bytes key;
	*found = false;
	return mirror_file_key(prefix, &key) ? is_file_key(mvcc, key, found) : OK;
}

/* Finds the keys below a prefix that have a version, one seek at a time. */
struct cursor {
	struct mvcc *mvcc;
	bool bare;
	struct key_range rest; /* starts at `from` */
	struct buffer from;
	struct buffer end;
	struct buffer key;
	bool found;
	bool deleted;
};

static enum error cursor_open(struct cursor *cursor, struct mvcc *mvcc, struct bytes prefix,
			      bool is_root)
{
	*cursor = (struct cursor){.mvcc = mvcc, .bare = prefix.size == 0 && !is_root};
	return key_range_of_prefix(prefix, &cursor->end, &cursor->rest);
}

static void cursor_close(struct cursor *cursor)
{
	buffer_free(&cursor->from);
	buffer_free(&cursor->end);
	buffer_free(&cursor->key);
}

/* Goes on from the first `size` bytes of the key found, with `last` after them. */
static enum error cursor_move(struct cursor *cursor, size_t size, uint8_t last)
{
	TRY(buffer_set(&cursor->from, bytes_of(cursor->key.data, size)));
	buffer_append_byte(&cursor->from, last);
	cursor->rest.key = buffer_bytes(&cursor->from);
	return buffer_status(&cursor->from);
}

static size_t take_first(void *context, const struct key_state *state)
{
	struct cursor *cursor = context;
	if (cursor->bare && bytes_has_prefix(state->key, BYTES("/")))
		return 1;
	buffer_append(&cursor->key, state->key);
	cursor->found = true;
	cursor->deleted = state->deleted;
	return WALK_STOP;
}

static enum error cursor_find(struct cursor *cursor)
{
	for (;;) {
		cursor->found = false;
		buffer_clear(&cursor->key);
		TRY(history_keys(cursor->mvcc, cursor->rest, take_first, cursor));
		TRY(buffer_status(&cursor->key));
		if (!cursor->found || !cursor->deleted)
			return OK;
		int64_t revision;
		TRY(find_newest_version(cursor->mvcc, buffer_bytes(&cursor->key), &revision));
		if (revision != 0)
			return OK;
		TRY(cursor_move(cursor, cursor->key.size, 0));
	}
}

static enum error was_directory(struct mvcc *mvcc, struct bytes prefix, bool *found)
{
	struct cursor cursor;
	enum error error = cursor_open(&cursor, mvcc, prefix, false);
	if (error == OK)
		error = cursor_find(&cursor);
	*found = cursor.found;
	cursor_close(&cursor);
	return error;
}

/* The argument of `directory` is the prefix that the file would have as a directory. */
static enum error look_up_version(struct virtual_node *directory, struct bytes name,
				  struct node **node)
{
	struct fs *fs = directory->node.fs;
	struct bytes key;
	int64_t revision;
	if (!mirror_file_key(directory->argument, &key) || !integer_of_name(name, &revision) ||
	    revision < 1 || revision > mvcc_revision(fs->mvcc))
		return ERR_NOT_FOUND;
	TRY(fs_make_durable(fs, revision));
	struct row row = {0};
	enum error error = history_get(fs->mvcc, key, revision, &row);
	if (error == OK)
		error = row.record.tombstone ? ERR_NOT_FOUND
					     : tree_open_version(fs, &row.record, node);
	row_free(&row);
	return error == ERR_COMPACTED ? ERR_NOT_FOUND : error;
}

struct version_list {
	struct listing *listing;
	int64_t newest;
};

static size_t add_version(void *context, const struct key_state *state)
{
	struct version_list *list = context;
	char name[24];
	if (state->deleted)
		return WALK_NEXT;
	list->newest = state->modified.main;
	(void)snprintf(name, sizeof name, "%" PRId64, list->newest);
	listing_add(list->listing, bytes_of_string(name), DT_UNKNOWN);
	return WALK_NEXT;
}

static enum error list_versions(struct virtual_node *directory, struct listing *listing)
{
	struct fs *fs = directory->node.fs;
	struct version_list list = {listing, 1};
	struct bytes key;
	if (!mirror_file_key(directory->argument, &key))
		return OK;
	TRY(history_of_key(fs->mvcc, key, FORWARD, add_version, &list));
	return fs_make_durable(fs, list.newest);
}

static const struct virtual_kind versions_kind = {
	.name = "@history/PATH/@value",
	.lookup = look_up_version,
	.list = list_versions,
};

static enum error look_up_path(struct virtual_node *directory, struct bytes name,
			       struct node **node);
static enum error list_path(struct virtual_node *directory, struct listing *listing);

static const struct virtual_kind path_kind = {
	.name = "@history/PATH",
	.lookup = look_up_path,
	.list = list_path,
};

static enum error mirrors_directory(const struct mirror *mirror, bool *found)
{
	*found = true;
	return mirror->is_root ? OK : was_directory(mirror->fs->mvcc, mirror->prefix, found);
}

static enum error look_up_child(const struct mirror *mirror, struct bytes name, struct node **node)
{
	struct buffer prefix = {0};
	bool found = false;
	enum error error = mirror_child(mirror, name, &prefix);
	if (error == OK)
		error = was_file(mirror->fs->mvcc, buffer_bytes(&prefix), &found);
	if (error == OK && !found)
		error = was_directory(mirror->fs->mvcc, buffer_bytes(&prefix), &found);
	if (error == OK)
		error = found ? virtual_open(mirror->fs, &path_kind, buffer_bytes(&prefix), node)
			      : ERR_NOT_FOUND;
	buffer_free(&prefix);
	return error;
}

static enum error look_up_path(struct virtual_node *directory, struct bytes name,
			       struct node **node)
{
	const struct mirror mirror = mirror_of(directory, &entry_history);
	bool found;
	if (!mirror.is_root && bytes_equal(name, NAME_OF_VALUE)) {
		TRY(was_file(mirror.fs->mvcc, mirror.prefix, &found));
		return found ? virtual_open(mirror.fs, &versions_kind, mirror.prefix, node)
			     : ERR_NOT_FOUND;
	}
	TRY(mirrors_directory(&mirror, &found));
	return found ? look_up_child(&mirror, name, node) : look_up_version(directory, name, node);
}

/* Lists the child that the cursor is in, and moves past it. `name` is scratch space. */
static enum error list_child(const struct mirror *mirror, struct cursor *cursor,
			     struct buffer *name, struct listing *listing)
{
	const struct bytes rest = bytes_after(buffer_bytes(&cursor->key), mirror->prefix.size);
	const struct bytes component = bytes_of(rest.data, bytes_find(rest, '/'));
	const size_t size = mirror->prefix.size + component.size;
	const bool deeper = component.size < rest.size;
	bool file = true;
	if (deeper || component.size == 0)
		TRY(is_file_key(cursor->mvcc, bytes_of(cursor->key.data, size), &file));
	/* A child that was a file too has been listed already, since that key comes first. */
	if (deeper ? !file : file) {
		buffer_clear(name);
		name_of_component(component, mirror->is_root, name);
		TRY(buffer_status(name));
		listing_add(listing, buffer_bytes(name), DT_DIR);
	}
	return cursor_move(cursor, size, deeper ? '/' + 1 : 0);
}

static enum error list_children(const struct mirror *mirror, struct listing *listing)
{
	struct cursor cursor;
	struct buffer name = {0};
	enum error error = cursor_open(&cursor, mirror->fs->mvcc, mirror->prefix, mirror->is_root);
	while (error == OK && (error = cursor_find(&cursor)) == OK && cursor.found)
		error = list_child(mirror, &cursor, &name, listing);
	cursor_close(&cursor);
	buffer_free(&name);
	return error;
}

static enum error list_path(struct virtual_node *directory, struct listing *listing)
{
	const struct mirror mirror = mirror_of(directory, &entry_history);
	bool found;
	TRY(mirrors_directory(&mirror, &found));
	if (!found)
		return list_versions(directory, listing);
	found = false;
	if (mirror_has_bare(&mirror))
		TRY(was_directory(mirror.fs->mvcc, BYTES(""), &found));
	else if (!mirror.is_root)
		TRY(was_file(mirror.fs->mvcc, mirror.prefix, &found));
	if (found)
		listing_add(listing, mirror.is_root ? NAME_OF_BARE : NAME_OF_VALUE, DT_DIR);
	fs_block_begin(mirror.fs);
	const enum error error = list_children(&mirror, listing);
	fs_block_end(mirror.fs);
	return error;
}

const struct virtual_kind entry_history = {
	.name = "@history",
	.lookup = look_up_path,
	.list = list_path,
};
