/* The keyspace at one revision, under a write set if there is one. */
#include "mvcc/key_reader.h"

#include "mvcc/write_set.h"

/* One of the two maps that a walk merges. */
struct source {
	const struct ordered_map *map;
	struct map_filter filter;
	struct map_cursor cursor;
	const void *item;
};

struct key_state key_state_of(struct bytes key, const struct key_version *version)
{
	return (struct key_state){key, version->at, version->create_revision, version->version,
				  version->tombstone};
}

static bool row_from_write_set(const struct write_set_entry *entry, struct visible_row *visible)
{
	const struct record *record = &entry->change->row.record;
	*visible = (struct visible_row){record->key, key_version_of(record), record};
	return true;
}

static bool row_from_index(const struct reader *reader, const struct key_index *index,
			   struct visible_row *visible)
{
	visible->key = ordered_map_key(&reader->mvcc->keys, index);
	visible->uncommitted = NULL;
	return key_index_find(index, reader->revision, &visible->version);
}

static bool find_row(const struct reader *reader, struct bytes key, struct visible_row *visible)
{
	const struct write_set_entry *entry =
		reader->write_set != NULL ? ordered_map_find(&reader->write_set->entries, key)
					  : NULL;
	if (entry != NULL)
		return row_from_write_set(entry, visible);
	const struct key_index *index = ordered_map_find(&reader->mvcc->keys, key);
	return index != NULL && row_from_index(reader, index, visible);
}

bool reader_find(const struct reader *reader, struct bytes key, struct visible_row *visible)
{
	return find_row(reader, key, visible) && !visible->version.tombstone;
}

static struct bytes key_at(const struct source *source)
{
	return ordered_map_key(source->map, source->item);
}

/* Moves past `key`, which is not above the source's, as a visitor's answer asks. */
static void advance(struct source *source, struct bytes key, size_t answer)
{
	if (source->item == NULL)
		return;
	if (bytes_equal(key_at(source), key))
		source->item = ordered_map_next(&source->cursor);
	if (source->item == NULL || answer > key.size)
		return;
	key.size = answer;
	if (bytes_has_prefix(key_at(source), key))
		source->item = ordered_map_seek_past(source->map, key, &source->cursor);
}

static void seek(struct source *source, struct bytes key)
{
	source->item =
		ordered_map_seek_filtered(source->map, key, &source->filter, &source->cursor);
}

static struct source source_of(const struct ordered_map *map, int64_t revision,
			       enum walk_scope scope)
{
	return (struct source){.map = map,
			       .filter = {scope == WALK_LIVE_KEYS ? revision : 0, revision, 0}};
}

/* Moves the stored keys on if the write set hides the present one, and says whether it did. */
static bool pass_hidden(const struct write_set *write_set, struct source *stored)
{
	const struct write_set_entry *entry = ordered_map_find(&write_set->entries, key_at(stored));
	if (entry == NULL)
		return false;
	if (!entry->skippable) {
		stored->item = ordered_map_next(&stored->cursor);
		return true;
	}
	struct map_cursor cursor;
	const void *target = ordered_map_seek(&write_set->skip_targets, key_at(stored), &cursor);
	stored->item = NULL;
	if (target != NULL)
		seek(stored, ordered_map_key(&write_set->skip_targets, target));
	return true;
}

static void merge(const struct reader *reader, struct source *stored, struct source *uncommitted,
		  struct key_range range, enum walk_scope scope, visible_row_visitor *visit,
		  void *context)
{
	while (stored->item != NULL || uncommitted->item != NULL) {
		const bool in_write_set = uncommitted->item != NULL &&
					  (stored->item == NULL ||
					   bytes_compare(key_at(uncommitted), key_at(stored)) <= 0);
		if (!key_range_holds(range, key_at(in_write_set ? uncommitted : stored)))
			return;
		/*
		 * The filter has left out the write set's tombstones, which still hide stored keys.
		 */
		if (!in_write_set && reader->write_set != NULL && scope == WALK_LIVE_KEYS &&
		    pass_hidden(reader->write_set, stored))
			continue;
		struct visible_row visible;
		const bool has_row = in_write_set ? row_from_write_set(uncommitted->item, &visible)
						  : row_from_index(reader, stored->item, &visible);
		const bool shown =
			has_row && (scope == WALK_WITH_DELETED || !visible.version.tombstone);
		const size_t answer = shown ? visit(context, &visible) : WALK_NEXT;
		if (answer == WALK_STOP)
			return;
		advance(stored, visible.key, answer);
		advance(uncommitted, visible.key, answer);
	}
}

void reader_walk(const struct reader *reader, struct key_range range, enum walk_scope scope,
		 visible_row_visitor *visit, void *context)
{
	struct visible_row visible;
	if (range.end.size == 0) {
		if (find_row(reader, range.key, &visible) &&
		    (scope == WALK_WITH_DELETED || !visible.version.tombstone))
			(void)visit(context, &visible);
		return;
	}
	struct source stored = source_of(&reader->mvcc->keys, reader->revision, scope);
	struct source uncommitted =
		source_of(reader->write_set != NULL ? &reader->write_set->entries : NULL,
			  WRITE_SET_NOW, scope);
	seek(&stored, range.key);
	if (uncommitted.map != NULL)
		seek(&uncommitted, range.key);
	merge(reader, &stored, &uncommitted, range, scope, visit, context);
	reader->mvcc->walk_steps += stored.filter.steps + uncommitted.filter.steps;
}

static int64_t stored_end(const void *index, int64_t revision)
{
	struct key_version version;
	return key_index_find(index, revision, &version) && version.tombstone ? version.at.main : 0;
}

static int64_t uncommitted_end(const void *item, int64_t revision)
{
	const struct write_set_entry *entry = item;
	return entry->change->row.record.tombstone ? revision : 0;
}

int64_t reader_last_deletion(const struct reader *reader, struct bytes prefix, struct bytes ignored,
			     int64_t floor)
{
	struct end_search stored = {prefix, ignored, reader->revision, stored_end, floor, 0};
	struct end_search uncommitted = {prefix, ignored, WRITE_SET_NOW, uncommitted_end, 0, 0};
	if (reader->write_set != NULL)
		ordered_map_find_latest_end(&reader->write_set->entries, &uncommitted);
	if (uncommitted.latest == 0)
		ordered_map_find_latest_end(&reader->mvcc->keys, &stored);
	reader->mvcc->walk_steps += stored.steps + uncommitted.steps;
	return uncommitted.latest != 0 && floor <= reader->revision ? reader->revision + 1
								    : stored.latest;
}

enum error reader_load(const struct reader *reader, const struct visible_row *visible,
		       struct row *row)
{
	if (visible->uncommitted != NULL)
		return row_set(row, visible->uncommitted);
	return keyspace_read(reader->mvcc, &visible->version, row);
}
