/* The keyspace at one revision, under a write set if there is one. */
#include "mvcc/key_reader.h"

#include "mvcc/write_set.h"
#include "store/base/numbers.h"

/* A walk merges the stored keys with those of the write set. */
struct walk {
	const struct reader *reader;
	enum walk_scope scope;
	struct index_cursor stored;
	bool has_stored; /* the cursor is at a key */
	struct map_filter filter;
	struct map_cursor cursor;
	const struct write_set_entry *uncommitted; /* NULL after the last */
	struct buffer skipped;
};

struct key_state key_state_of(struct bytes key, const struct key_version *version)
{
	return (struct key_state){key,
				  version->at,
				  version->create_revision,
				  version->version,
				  version->tombstone,
				  version->dropped};
}

static struct visible_row row_from_write_set(const struct write_set_entry *entry)
{
	const struct record *record = &entry->change->row.record;
	return (struct visible_row){record->key, key_version_of(record), record};
}

/* As exclusions_match, if the reader hides such keys. */
static size_t hidden_size(const struct reader *reader, struct bytes key)
{
	return reader->hides_excluded ? exclusions_match(reader->mvcc, key) : 0;
}

/* Finds a tombstone too. */
static enum error find_row(const struct reader *reader, struct bytes key,
			   struct visible_row *visible)
{
	const struct write_set_entry *entry =
		reader->write_set != NULL ? ordered_map_find(&reader->write_set->entries, key)
					  : NULL;
	if (entry != NULL) {
		*visible = row_from_write_set(entry);
		return OK;
	}
	if (hidden_size(reader, key) > 0)
		return ERR_NOT_FOUND;
	struct index_entry found;
	TRY(index_find(reader->mvcc->index, key, end_of_revision(reader->revision), &found));
	*visible = (struct visible_row){key, found.version, NULL};
	return OK;
}

enum error reader_find(const struct reader *reader, struct bytes key, struct visible_row *visible,
		       bool *exists)
{
	const enum error error = find_row(reader, key, visible);
	*exists = error == OK && !visible->version.tombstone;
	return error == ERR_NOT_FOUND ? OK : error;
}

/* Takes the result of moving the cursor of the stored keys. */
static enum error moved(struct walk *walk, enum error error)
{
	walk->has_stored = error == OK;
	return error == ERR_NOT_FOUND ? OK : error;
}

static struct bytes stored_key(const struct walk *walk)
{
	return buffer_bytes(&walk->stored.key);
}

static struct bytes uncommitted_key(const struct walk *walk)
{
	return walk->uncommitted->change->row.record.key;
}

/* Moves past `key`, which is the lower of the two that the walk has reached. */
static enum error step_past(struct walk *walk, struct bytes key)
{
	if (walk->uncommitted != NULL && bytes_equal(uncommitted_key(walk), key))
		walk->uncommitted = ordered_map_next(&walk->cursor);
	if (walk->has_stored && bytes_equal(stored_key(walk), key))
		return moved(walk, index_next(&walk->stored));
	return OK;
}

/* Moves past `key`, and past all that start with its first `length` bytes. */
static enum error skip(struct walk *walk, struct bytes key, size_t length)
{
	TRY(buffer_set(&walk->skipped, bytes_of(key.data, length)));
	const struct bytes prefix = buffer_bytes(&walk->skipped);
	TRY(step_past(walk, key));
	if (walk->uncommitted != NULL && bytes_has_prefix(uncommitted_key(walk), prefix))
		walk->uncommitted = ordered_map_seek_past(&walk->reader->write_set->entries, prefix,
							  &walk->cursor);
	if (walk->has_stored && bytes_has_prefix(stored_key(walk), prefix))
		return moved(walk, index_seek_past(&walk->stored, prefix));
	return OK;
}

/* The write set's entry for the stored key, if the filter has left it out as a tombstone. */
static const struct write_set_entry *hiding_entry(const struct walk *walk)
{
	const struct write_set *write_set = walk->reader->write_set;
	return write_set != NULL && walk->scope == WALK_LIVE_KEYS
		       ? ordered_map_find(&write_set->entries, stored_key(walk))
		       : NULL;
}

static enum error pass_hidden(struct walk *walk, const struct write_set_entry *entry)
{
	if (!entry->skippable)
		return moved(walk, index_next(&walk->stored));
	const struct ordered_map *targets = &walk->reader->write_set->skip_targets;
	struct map_cursor cursor;
	const void *target = ordered_map_seek(targets, stored_key(walk), &cursor);
	return moved(walk, target != NULL
				   ? index_seek(&walk->stored, ordered_map_key(targets, target))
				   : ERR_NOT_FOUND);
}

static enum error merge(struct walk *walk, struct key_range range, visible_row_visitor *visit,
			void *context)
{
	while (walk->has_stored || walk->uncommitted != NULL) {
		const bool in_write_set =
			walk->uncommitted != NULL &&
			(!walk->has_stored ||
			 bytes_compare(uncommitted_key(walk), stored_key(walk)) <= 0);
		const struct visible_row visible =
			in_write_set ? row_from_write_set(walk->uncommitted)
				     : (struct visible_row){stored_key(walk),
							    walk->stored.entry.version, NULL};
		if (in_write_set && !key_range_holds(range, visible.key))
			break;
		const struct write_set_entry *hiding = in_write_set ? NULL : hiding_entry(walk);
		if (hiding != NULL) {
			TRY(pass_hidden(walk, hiding));
			continue;
		}
		const bool shown = walk->scope == WALK_WITH_DELETED || !visible.version.tombstone;
		const size_t hidden = hidden_size(walk->reader, visible.key);
		size_t answer = shown && hidden == 0 ? visit(context, &visible) : WALK_NEXT;
		if (hidden > 0 && visible.key.data[hidden - 1] == KEY_SEPARATOR)
			answer = hidden;
		if (answer == WALK_STOP)
			break;
		TRY(answer > visible.key.size ? step_past(walk, visible.key)
					      : skip(walk, visible.key, answer));
	}
	return OK;
}

static enum error walk_one_key(const struct reader *reader, struct bytes key, enum walk_scope scope,
			       visible_row_visitor *visit, void *context)
{
	struct visible_row visible;
	const enum error error = find_row(reader, key, &visible);
	if (error == OK && (scope == WALK_WITH_DELETED || !visible.version.tombstone))
		(void)visit(context, &visible);
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error reader_walk(const struct reader *reader, struct key_range range, enum walk_scope scope,
		       visible_row_visitor *visit, void *context)
{
	if (range.end.size == 0)
		return walk_one_key(reader, range.key, scope, visit, context);
	const bool live = scope == WALK_LIVE_KEYS;
	struct walk walk = {
		.reader = reader,
		.scope = scope,
		.stored = {reader->mvcc->index, live ? INDEX_LIVE : INDEX_WITH_DELETED,
			   .revision = reader->revision,
			   .end = bytes_equal(range.end, BYTES("\0")) ? BYTES("") : range.end},
		.filter = {live ? WRITE_SET_NOW : 0, WRITE_SET_NOW, 0},
	};
	if (reader->write_set != NULL)
		walk.uncommitted = ordered_map_seek_filtered(&reader->write_set->entries, range.key,
							     &walk.filter, &walk.cursor);
	enum error error = moved(&walk, index_seek(&walk.stored, range.key));
	if (error == OK)
		error = merge(&walk, range, visit, context);
	reader->mvcc->walk_steps += walk.stored.steps + walk.filter.steps;
	index_cursor_free(&walk.stored);
	buffer_free(&walk.skipped);
	return error;
}

static int64_t uncommitted_end(const void *item, int64_t revision)
{
	const struct write_set_entry *entry = item;
	return entry->change->row.record.tombstone ? revision : 0;
}

enum error reader_last_deletion(const struct reader *reader, struct bytes prefix,
				struct bytes ignored, int64_t *revision)
{
	struct deletion_search stored = {prefix, ignored, reader->revision, *revision, 0};
	struct end_search uncommitted = {prefix, ignored, WRITE_SET_NOW, uncommitted_end, 0, 0};
	if (reader->write_set != NULL)
		ordered_map_find_latest_end(&reader->write_set->entries, &uncommitted);
	if (uncommitted.latest == 0)
		TRY(index_find_last_deletion(reader->mvcc->index, &stored));
	reader->mvcc->walk_steps += stored.steps + uncommitted.steps;
	*revision =
		uncommitted.latest != 0 ? later_of(*revision, reader->revision + 1) : stored.latest;
	return OK;
}

enum error reader_load(const struct reader *reader, const struct visible_row *visible,
		       struct row *row)
{
	if (visible->uncommitted != NULL)
		return row_set(row, visible->uncommitted);
	return keyspace_read(reader->mvcc, &visible->version, row);
}
