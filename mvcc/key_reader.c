/* The keyspace at one revision, under a draft if there is one. */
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

static bool sight_drafted(const struct write_set_entry *entry, struct visible_row *sight)
{
	const struct record *record = &entry->change->row.record;
	*sight = (struct visible_row){record->key, key_version_of(record), record};
	return true;
}

static bool sight_indexed(const struct reader *reader, const struct key_index *index,
			  struct visible_row *sight)
{
	sight->key = ordered_map_key(&reader->mvcc->keys, index);
	sight->drafted = NULL;
	return key_index_find(index, reader->revision, &sight->version);
}

static bool find_row(const struct reader *reader, struct bytes key, struct visible_row *sight)
{
	const struct write_set_entry *entry =
		reader->draft != NULL ? ordered_map_find(&reader->draft->entries, key) : NULL;
	if (entry != NULL)
		return sight_drafted(entry, sight);
	const struct key_index *index = ordered_map_find(&reader->mvcc->keys, key);
	return index != NULL && sight_indexed(reader, index, sight);
}

bool reader_find(const struct reader *reader, struct bytes key, struct visible_row *sight)
{
	return find_row(reader, key, sight) && !sight->version.tombstone;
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

/* Moves the stored keys on if the draft hides the present one, and says whether it did. */
static bool pass_hidden(const struct write_set *draft, struct source *stored)
{
	const struct write_set_entry *entry = ordered_map_find(&draft->entries, key_at(stored));
	if (entry == NULL)
		return false;
	if (!entry->bridged) {
		stored->item = ordered_map_next(&stored->cursor);
		return true;
	}
	struct map_cursor cursor;
	const void *landing = ordered_map_seek(&draft->landings, key_at(stored), &cursor);
	stored->item = NULL;
	if (landing != NULL)
		seek(stored, ordered_map_key(&draft->landings, landing));
	return true;
}

static void merge(const struct reader *reader, struct source *stored, struct source *drafted,
		  struct key_range range, enum walk_scope scope, visible_row_visitor *visit,
		  void *context)
{
	while (stored->item != NULL || drafted->item != NULL) {
		const bool in_draft = drafted->item != NULL &&
				      (stored->item == NULL ||
				       bytes_compare(key_at(drafted), key_at(stored)) <= 0);
		if (!key_range_holds(range, key_at(in_draft ? drafted : stored)))
			return;
		/* The filter has left out the draft's tombstones, which still hide stored keys. */
		if (!in_draft && reader->draft != NULL && scope == WALK_LIVE_KEYS &&
		    pass_hidden(reader->draft, stored))
			continue;
		struct visible_row sight;
		const bool has_row = in_draft ? sight_drafted(drafted->item, &sight)
					      : sight_indexed(reader, stored->item, &sight);
		const bool shown =
			has_row && (scope == WALK_WITH_DELETED || !sight.version.tombstone);
		const size_t answer = shown ? visit(context, &sight) : WALK_NEXT;
		if (answer == WALK_STOP)
			return;
		advance(stored, sight.key, answer);
		advance(drafted, sight.key, answer);
	}
}

void reader_walk(const struct reader *reader, struct key_range range, enum walk_scope scope,
		 visible_row_visitor *visit, void *context)
{
	struct visible_row sight;
	if (range.end.size == 0) {
		if (find_row(reader, range.key, &sight) &&
		    (scope == WALK_WITH_DELETED || !sight.version.tombstone))
			(void)visit(context, &sight);
		return;
	}
	struct source stored = source_of(&reader->mvcc->keys, reader->revision, scope);
	struct source drafted =
		source_of(reader->draft != NULL ? &reader->draft->entries : NULL, DRAFT_NOW, scope);
	seek(&stored, range.key);
	if (drafted.map != NULL)
		seek(&drafted, range.key);
	merge(reader, &stored, &drafted, range, scope, visit, context);
	reader->mvcc->walk_steps += stored.filter.steps + drafted.filter.steps;
}

static int64_t stored_end(const void *index, int64_t revision)
{
	struct key_version version;
	return key_index_find(index, revision, &version) && version.tombstone ? version.at.main : 0;
}

static int64_t drafted_end(const void *item, int64_t revision)
{
	const struct write_set_entry *entry = item;
	return entry->change->row.record.tombstone ? revision : 0;
}

int64_t reader_last_deletion(const struct reader *reader, struct bytes prefix, struct bytes ignored,
			     int64_t floor)
{
	struct end_search stored = {prefix, ignored, reader->revision, stored_end, floor, 0};
	struct end_search drafted = {prefix, ignored, DRAFT_NOW, drafted_end, 0, 0};
	if (reader->draft != NULL)
		ordered_map_find_latest_end(&reader->draft->entries, &drafted);
	if (drafted.latest == 0)
		ordered_map_find_latest_end(&reader->mvcc->keys, &stored);
	reader->mvcc->walk_steps += stored.steps + drafted.steps;
	return drafted.latest != 0 && floor <= reader->revision ? reader->revision + 1
								: stored.latest;
}

enum error reader_load(const struct reader *reader, const struct visible_row *sight,
		       struct row *row)
{
	if (sight->drafted != NULL)
		return row_set(row, sight->drafted);
	return keyspace_read(reader->mvcc, &sight->version, row);
}
