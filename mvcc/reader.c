/* The keyspace at one revision, under a draft if there is one. */
#include "mvcc/reader.h"

#include "mvcc/draft.h"

/* One of the two maps that a walk merges. */
struct source {
	const struct ordered_map *map;
	struct map_cursor cursor;
	const void *item;
};

struct key_state key_state_of(struct bytes key, const struct key_version *version)
{
	return (struct key_state){key, version->at, version->create_revision, version->version,
				  version->tombstone};
}

static bool sight_drafted(const struct draft_entry *entry, struct sight *sight)
{
	const struct record *record = &entry->change->row.record;
	*sight = (struct sight){record->key, key_version_of(record), record};
	return true;
}

static bool sight_indexed(const struct reader *reader, const struct key_index *index,
			  struct sight *sight)
{
	sight->key = ordered_map_key(&reader->mvcc->keys, index);
	sight->drafted = NULL;
	return key_index_find(index, reader->revision, &sight->version);
}

static bool find_row(const struct reader *reader, struct bytes key, struct sight *sight)
{
	const struct draft_entry *entry =
		reader->draft != NULL ? ordered_map_find(&reader->draft->entries, key) : NULL;
	if (entry != NULL)
		return sight_drafted(entry, sight);
	const struct key_index *index = ordered_map_find(&reader->mvcc->keys, key);
	return index != NULL && sight_indexed(reader, index, sight);
}

bool reader_find(const struct reader *reader, struct bytes key, struct sight *sight)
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

void reader_walk(const struct reader *reader, struct key_range range, enum walk_scope scope,
		 sight_visitor *visit, void *context)
{
	struct sight sight;
	if (range.end.size == 0) {
		if (find_row(reader, range.key, &sight) &&
		    (scope == WALK_WITH_DELETED || !sight.version.tombstone))
			(void)visit(context, &sight);
		return;
	}
	struct source stored = {.map = &reader->mvcc->keys};
	struct source drafted = {.map = reader->draft != NULL ? &reader->draft->entries : NULL};
	stored.item = ordered_map_seek(stored.map, range.key, &stored.cursor);
	if (drafted.map != NULL)
		drafted.item = ordered_map_seek(drafted.map, range.key, &drafted.cursor);

	while (stored.item != NULL || drafted.item != NULL) {
		const bool in_draft = drafted.item != NULL &&
				      (stored.item == NULL ||
				       bytes_compare(key_at(&drafted), key_at(&stored)) <= 0);
		const bool has_row = in_draft ? sight_drafted(drafted.item, &sight)
					      : sight_indexed(reader, stored.item, &sight);
		if (!key_range_holds(range, sight.key))
			return;
		const bool shown =
			has_row && (scope == WALK_WITH_DELETED || !sight.version.tombstone);
		const size_t answer = shown ? visit(context, &sight) : WALK_NEXT;
		if (answer == WALK_STOP)
			return;
		advance(&stored, sight.key, answer);
		advance(&drafted, sight.key, answer);
	}
}

enum error reader_load(const struct reader *reader, const struct sight *sight, struct row *row)
{
	if (sight->drafted != NULL)
		return row_set(row, sight->drafted);
	return keyspace_read(reader->mvcc, &sight->version, row);
}
