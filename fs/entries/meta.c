/* @meta/PATH: what etcd would say of a file's key. Directories mirror the tree's. */
#include <dirent.h>
#include <inttypes.h>

#include "fs/entries/mirror.h"
#include "fs/entries/table.h"
#include "fs/runtime/syncer.h"
#include "fs/text/escape.h"
#include "fs/tree/tree.h"

/* The argument is the key. */
static enum error render_key(struct virtual_node *file, struct buffer *out)
{
	struct fs *fs = file->node.fs;
	struct row row = {0};
	const struct record *record = &row.record;
	enum error error = view_get(tree_view(fs->root), file->argument, &row);
	if (error == OK)
		error = fs_make_durable(fs, record->at.main);
	if (error == OK) {
		buffer_append(out, BYTES("key "));
		escape_c(record->key, out);
		buffer_printf(out,
			      "\ncreate_revision %" PRId64 "\nmod_revision %" PRId64
			      "\nversion %" PRId64 "\nlease %" PRId64 "\nsize %" PRIu64 "\n",
			      record->create_revision, record->at.main, record->version,
			      record->lease, record->value.size);
	}
	row_free(&row);
	return error;
}

static const struct virtual_kind key_kind = {.name = "@meta/FILE", .render = render_key};

struct probe {
	bool bare;
	bool found;
};

static size_t stop_at_key(void *context, const struct key_state *state)
{
	struct probe *probe = context;
	probe->found = !probe->bare || !bytes_has_prefix(state->key, BYTES("/"));
	return probe->found ? WALK_STOP : 1;
}

static enum error is_directory(struct fs *fs, struct bytes prefix, bool *found)
{
	struct probe probe = {.bare = prefix.size == 0};
	struct buffer end = {0};
	struct key_range below;
	enum error error = key_range_of_prefix(prefix, &end, &below);
	if (error == OK)
		error = view_walk(tree_view(fs->root), below, WALK_LIVE_KEYS, stop_at_key, &probe);
	buffer_free(&end);
	*found = probe.found;
	return error;
}

static enum error open_file(struct fs *fs, struct bytes prefix, struct node **node)
{
	struct probe probe = {0};
	struct key_range range = {0};
	if (mirror_file_key(prefix, &range.key))
		TRY(view_walk(tree_view(fs->root), range, WALK_LIVE_KEYS, stop_at_key, &probe));
	return probe.found ? virtual_open(fs, &key_kind, range.key, node) : ERR_NOT_FOUND;
}

static enum error look_up(struct virtual_node *directory, struct bytes name, struct node **node);

/* As the tree's listing, in which all but directories have become plain files. */
static enum error list(struct virtual_node *directory, struct listing *listing)
{
	const struct mirror mirror = mirror_of(directory, &entry_meta);
	struct buffer *entries = &listing->entries;
	size_t at = entries->size;
	TRY(tree_list_prefix(mirror.fs, tree_view(mirror.fs->root), mirror.prefix, listing));
	TRY(buffer_status(entries));
	listing->with_attributes = false;
	for (; at < entries->size; at += strlen((const char *)entries->data + at + 1) + 2)
		if (entries->data[at] != DT_DIR)
			entries->data[at] = DT_REG;
	return OK;
}

static const struct virtual_kind directory_kind = {
	.name = "@meta/DIRECTORY",
	.lookup = look_up,
	.list = list,
};

static enum error look_up(struct virtual_node *directory, struct bytes name, struct node **node)
{
	const struct mirror mirror = mirror_of(directory, &entry_meta);
	if (!mirror.is_root && bytes_equal(name, NAME_OF_VALUE))
		return open_file(mirror.fs, mirror.prefix, node);
	struct buffer prefix = {0};
	bool found = false;
	enum error error = mirror_child(&mirror, name, &prefix);
	if (error == OK)
		error = is_directory(mirror.fs, buffer_bytes(&prefix), &found);
	if (error == OK)
		error = found ? virtual_open(mirror.fs, &directory_kind, buffer_bytes(&prefix),
					     node)
			      : open_file(mirror.fs, buffer_bytes(&prefix), node);
	buffer_free(&prefix);
	return error;
}

const struct virtual_kind entry_meta = {.name = "@meta", .lookup = look_up, .list = list};
