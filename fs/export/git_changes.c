/*
 * All deletions come before the puts, since git deletes whatever a path names, and a file may have
 * become a directory. A key's path also changes when it gains or loses keys below it.
 */
#include "fs/export/git_changes.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "fs/export/git_names.h"
#include "fs/virtual/stream.h"
#include "store/base/cancel.h"

enum side {
	BEFORE,
	AFTER,
};

enum error git_changes_add(struct git_changes *changes, struct bytes key)
{
	const size_t known = bytes_shared(key, buffer_bytes(&changes->directory));
	key_list_add(&changes->keys, key);
	for (size_t i = known > 0 ? known : 1; i < key.size; i++)
		if (key.data[i] == '/' && i >= changes->fs->config.prefix.size &&
		    scope_holds(changes->scope, bytes_of(key.data, i)))
			key_list_add(&changes->keys, bytes_of(key.data, i));
	TRY(buffer_set(&changes->directory, key));
	return key_list_status(&changes->keys);
}

static size_t take_place(void *place, const struct key_state *state)
{
	*(struct revision *)place = state->modified;
	return WALK_STOP;
}

/* The place of the first key in the range; zero if there is none. */
static enum error find_place(struct view *view, struct key_range range, struct revision *place)
{
	*place = (struct revision){0};
	return view != NULL ? view_walk(view, range, WALK_LIVE_KEYS, take_place, place) : OK;
}

static enum error open_view(struct git_changes *changes, int64_t revision)
{
	if (changes->views[BEFORE] != NULL)
		view_close(changes->views[BEFORE]);
	changes->views[BEFORE] = changes->views[AFTER];
	changes->views[AFTER] = NULL;
	TRY(view_open(changes->fs->mvcc, VIEW_PINNED, revision, &changes->views[AFTER]));
	view_hide_excluded(changes->views[AFTER]);
	return OK;
}

enum error git_changes_begin(struct git_changes *changes, int64_t revision, bool *differs)
{
	TRY(open_view(changes, revision));
	key_list_sort(&changes->keys);
	*differs = false;
	for (size_t i = 0; i < key_list_count(&changes->keys) && !*differs; i++) {
		const struct key_range range = {.key = key_list_get(&changes->keys, i)};
		struct revision places[2];
		TRY(cancel_check());
		TRY(find_place(changes->views[BEFORE], range, &places[BEFORE]));
		TRY(find_place(changes->views[AFTER], range, &places[AFTER]));
		*differs = revision_compare(places[BEFORE], places[AFTER]) != 0;
	}
	changes->next = *differs ? 0 : 2 * key_list_count(&changes->keys);
	return OK;
}

static enum error has_keys_below(struct git_changes *changes, struct view *view, struct bytes key,
				 bool *found)
{
	struct buffer *ends = &changes->scratch;
	struct revision place;
	TRY(buffer_set(ends, key));
	buffer_append_byte(ends, '/');
	buffer_append(ends, key);
	buffer_append_byte(ends, '/' + 1);
	TRY(buffer_status(ends));
	const struct key_range below = {bytes_of(ends->data, key.size + 1),
					bytes_after(buffer_bytes(ends), key.size + 1)};
	TRY(find_place(view, below, &place));
	*found = place.main != 0;
	return OK;
}

/* Sets the path that the key has in git on one side, which is empty if it has none, and `row`. */
static enum error locate(struct git_changes *changes, enum side side, struct bytes key)
{
	struct view *view = changes->views[side];
	struct buffer *path = &changes->paths[side];
	const struct record *record = &changes->row.record;
	const bool is_directory =
		bytes_ends_with(key, '/') || bytes_equal(key, changes->fs->config.prefix);
	bool is_shadowed = false;
	buffer_clear(path);
	const enum error error = view != NULL ? view_get(view, key, &changes->row) : ERR_NOT_FOUND;
	if (error != OK)
		return error == ERR_NOT_FOUND ? OK : error;
	const uint32_t mode = record->attrs.mode;
	if (is_directory ? record->value.size == 0 : mode != 0 && !S_ISREG(mode) && !S_ISLNK(mode))
		return OK;
	if (!bytes_equal(key, changes->fs->config.prefix))
		(void)path_of_key(changes->fs->config.prefix, key, path);
	if (is_directory)
		name_of_component(BYTES(""), false, path);
	else
		TRY(has_keys_below(changes, view, key, &is_shadowed));
	if (is_shadowed) {
		buffer_append_byte(path, '/');
		buffer_append(path, NAME_OF_VALUE);
	}
	TRY(buffer_status(path));
	if (!git_allows_path(buffer_bytes(path), S_ISLNK(mode)))
		buffer_clear(path);
	return OK;
}

static enum error begin_file(struct git_changes *changes, struct buffer *out)
{
	const struct record *record = &changes->row.record;
	const uint32_t mode = record->attrs.mode;
	const struct value value =
		S_ISLNK(mode) ? value_of_bytes(record->attrs.target) : record->value;
	const bool is_program = S_ISREG(mode) && (mode & S_IXUSR) != 0;
	buffer_printf(out, "M %s inline ",
		      S_ISLNK(mode) ? "120000"
		      : is_program  ? "100755"
				    : "100644");
	git_quote_path(buffer_bytes(&changes->paths[AFTER]), out);
	buffer_printf(out, "\ndata %" PRIu64 "\n", value.size);
	changes->offset = 0;
	return content_open(mvcc_store(changes->fs->mvcc), &value, &changes->content);
}

static enum error continue_file(struct git_changes *changes, struct buffer *out)
{
	const uint64_t left = content_size(changes->content) - changes->offset;
	const size_t size = left < STREAM_PIECE_SIZE ? left : STREAM_PIECE_SIZE;
	size_t got;
	void *room = buffer_extend(out, size);
	TRY(buffer_status(out));
	TRY(content_read(changes->content, changes->offset, room, size, &got));
	changes->offset += size;
	if (size == left) {
		buffer_append_byte(out, '\n');
		content_close(changes->content);
		changes->content = NULL;
	}
	return OK;
}

static enum error take_key(struct git_changes *changes, struct bytes key, bool deletes,
			   struct buffer *out)
{
	const struct buffer *paths = changes->paths;
	TRY(locate(changes, BEFORE, key));
	const struct revision before = changes->row.record.at;
	if (deletes && paths[BEFORE].size == 0)
		return OK;
	TRY(locate(changes, AFTER, key));
	const bool moved = !bytes_equal(buffer_bytes(&paths[BEFORE]), buffer_bytes(&paths[AFTER]));
	if (deletes && moved) {
		buffer_append(out, BYTES("D "));
		git_quote_path(buffer_bytes(&paths[BEFORE]), out);
		buffer_append_byte(out, '\n');
	}
	if (deletes || paths[AFTER].size == 0 ||
	    (!moved && revision_compare(before, changes->row.record.at) == 0))
		return OK;
	return begin_file(changes, out);
}

enum error git_changes_step(struct git_changes *changes, struct buffer *out, bool *done)
{
	const size_t count = key_list_count(&changes->keys);
	*done = changes->content == NULL && changes->next == 2 * count;
	if (changes->content != NULL)
		return continue_file(changes, out);
	if (*done) {
		key_list_clear(&changes->keys);
		buffer_clear(&changes->directory);
		return OK;
	}
	const size_t index = changes->next++;
	return take_key(changes, key_list_get(&changes->keys, index % count), index < count, out);
}

void git_changes_free(struct git_changes *changes)
{
	for (size_t i = 0; i < COUNT_OF(changes->views); i++) {
		if (changes->views[i] != NULL)
			view_close(changes->views[i]);
		buffer_free(&changes->paths[i]);
	}
	key_list_free(&changes->keys);
	buffer_free(&changes->directory);
	content_close(changes->content);
	row_free(&changes->row);
	buffer_free(&changes->scratch);
}
