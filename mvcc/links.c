/* Finding the names of a hard-linked file, in one revision or through TABLE_LINKS. */
#include "mvcc/links.h"

#include "mvcc/history.h"
#include "mvcc/keyspace.h"
#include "store/base/byte_list.h"
#include "store/checked_row.h"
#include "store/record_table.h"

#define NUMBER_SIZE sizeof(uint64_t)

struct link_search {
	const struct record *file;
	struct buffer *names;
	uint32_t found;
	bool adjacent_only;
};

static bool collect_link(void *context, const struct record *record)
{
	struct link_search *search = context;
	if (record->tombstone || record->attrs.file_id != search->file->attrs.file_id)
		return !search->adjacent_only;
	byte_list_add(search->names, record->key);
	return ++search->found < search->file->attrs.links;
}

static enum error find_links(struct mvcc *mvcc, struct link_search *search)
{
	const struct revision at = search->file->at;
	const uint32_t links = search->file->attrs.links;
	search->adjacent_only = true;
	TRY(history_scan_stored(mvcc, at, at.main, BACKWARD, collect_link, search));
	if (search->found < links)
		TRY(history_scan_stored(mvcc, (struct revision){at.main, at.sub + 1}, at.main,
					FORWARD, collect_link, search));
	if (search->found == links)
		return OK;
	buffer_clear(search->names);
	search->found = 0;
	search->adjacent_only = false;
	return history_scan_stored(mvcc, (struct revision){at.main, 0}, at.main, FORWARD,
				   collect_link, search);
}

enum error links_find_in_revision(struct mvcc *mvcc, const struct record *file,
				  struct buffer *names)
{
	return find_links(mvcc, &(struct link_search){.file = file, .names = names});
}

/*
 * A row of TABLE_LINKS has this key: a record's `linked_since`, and then its place in history. The
 * value is the record's number of links and its key. A revision begins one file's list at most.
 */
struct link_key {
	uint8_t since[NUMBER_SIZE];
	uint8_t main[NUMBER_SIZE];
	uint8_t sub[NUMBER_SIZE];
};

static struct bytes link_key(struct link_key *key, int64_t since, struct revision at)
{
	be64_store(key->since, (uint64_t)since);
	be64_store(key->main, (uint64_t)at.main);
	be64_store(key->sub, (uint64_t)at.sub);
	return bytes_of(key, sizeof *key);
}

enum error links_list(struct mvcc *mvcc, const struct record *record)
{
	struct link_key key;
	struct buffer value = {0};
	uint8_t count[NUMBER_SIZE];
	be64_store(count, record->attrs.links);
	buffer_append(&value, bytes_of(count, sizeof count));
	buffer_append(&value, record->key);
	const enum error error = buffer_status(&value);
	if (error == OK)
		checked_row_put(&mvcc->batch, TABLE_LINKS,
				link_key(&key, record->linked_since, record->at),
				buffer_bytes(&value));
	buffer_free(&value);
	return error;
}

static bool take_first_since(void *since, struct bytes key, struct bytes stored)
{
	(void)stored;
	*(int64_t *)since = key.size >= NUMBER_SIZE ? (int64_t)be64_load(key.data) : 0;
	return false;
}

enum error links_unlist(struct mvcc *mvcc, struct revision at)
{
	/* Most stores have no such rows, and are spared reading the record. */
	int64_t first = INT64_MAX;
	enum error error =
		store_scan(mvcc->store, TABLE_LINKS, BYTES(""), FORWARD, take_first_since, &first);
	struct row row = {0};
	struct link_key key;
	if (error == OK && first <= at.main)
		error = record_table_get(mvcc->store, at, false, &row);
	if (error == OK && row.record.linked_since != 0)
		store_batch_delete(&mvcc->batch, TABLE_LINKS,
				   link_key(&key, row.record.linked_since, at));
	row_free(&row);
	/* A row that is left behind names no current record, and is passed over. */
	return error == ERR_CORRUPT ? OK : error;
}

/* The records of one file up to a revision, whatever has become of them. */
struct candidates {
	int64_t since;
	int64_t until;
	struct buffer list; /* a byte list: each record's revision, then its key */
	uint64_t links;	    /* that the latest one counts */
};

static void add_candidate(struct candidates *candidates, int64_t revision, struct bytes key)
{
	byte_list_add(&candidates->list, bytes_of(&revision, sizeof revision));
	byte_list_add(&candidates->list, key);
}

static bool next_candidate(struct bytes *rest, int64_t *revision, struct bytes *key)
{
	struct bytes number;
	if (!byte_list_next(rest, &number))
		return false;
	memcpy(revision, number.data, sizeof *revision);
	return byte_list_next(rest, key);
}

static bool add_row(void *context, struct bytes key, struct bytes stored)
{
	struct candidates *candidates = context;
	struct bytes value;
	if (checked_row_verify(TABLE_LINKS, key, stored, &value) != RECORD_SOUND ||
	    key.size != sizeof(struct link_key) || value.size <= NUMBER_SIZE) {
		candidates->links = UINT64_MAX;
		return false;
	}
	const int64_t revision = (int64_t)be64_load(key.data + NUMBER_SIZE);
	if ((int64_t)be64_load(key.data) != candidates->since || revision > candidates->until)
		return false;
	candidates->links = be64_load(value.data);
	add_candidate(candidates, revision, bytes_after(value, NUMBER_SIZE));
	return true;
}

static bool add_record(void *context, const struct record *record)
{
	struct candidates *candidates = context;
	if (record->linked_since == candidates->since)
		add_candidate(candidates, record->at.main, record->key);
	return true;
}

static size_t take_revision(void *revision, const struct key_state *state)
{
	*(int64_t *)revision = state->modified.main;
	return WALK_STOP;
}

/* Makes `names` a byte list of the candidates that the view has, and counts them. */
static enum error keep_current(struct view *view, const struct candidates *candidates,
			       struct buffer *names, uint64_t *count)
{
	TRY(buffer_status(&candidates->list));
	struct bytes rest = buffer_bytes(&candidates->list);
	struct bytes key;
	buffer_clear(names);
	*count = 0;
	for (int64_t revision; next_candidate(&rest, &revision, &key);) {
		int64_t current = 0;
		TRY(view_walk(view, (struct key_range){.key = key}, WALK_LIVE_KEYS, take_revision,
			      &current));
		if (current == revision) {
			byte_list_add(names, key);
			++*count;
		}
	}
	return buffer_status(names);
}

static enum error find_names(struct mvcc *mvcc, struct view *view, struct candidates *candidates,
			     struct buffer *names)
{
	const struct revision first = {.main = candidates->since};
	struct link_key key;
	uint64_t count = 0;
	enum error error =
		store_scan(mvcc->store, TABLE_LINKS, link_key(&key, candidates->since, first),
			   FORWARD, add_row, candidates);
	if (error == OK)
		error = keep_current(view, candidates, names, &count);
	if (error != ERR_CORRUPT && (error != OK || (count > 0 && count >= candidates->links)))
		return error;
	/* A raw change has taken a name, or the table is not whole. */
	buffer_clear(&candidates->list);
	TRY(history_scan_stored(mvcc, first, candidates->until, FORWARD, add_record, candidates));
	return keep_current(view, candidates, names, &count);
}

enum error links_visit_listed(struct mvcc *mvcc, struct view *view, const struct record *file,
			      record_visitor *visit, void *context)
{
	struct candidates candidates = {.since = file->linked_since, .until = view_revision(view)};
	struct buffer names = {0};
	struct row row = {0};
	enum error error = find_names(mvcc, view, &candidates, &names);
	struct bytes rest = buffer_bytes(&names);
	bool wanted = true;
	for (struct bytes name; error == OK && wanted && byte_list_next(&rest, &name);) {
		error = view_get(view, name, &row);
		if (error == OK && row.record.linked_since == file->linked_since)
			wanted = visit(context, &row.record);
		/* Its lease has ended since. */
		error = error == ERR_NOT_FOUND ? OK : error;
	}
	row_free(&row);
	buffer_free(&names);
	buffer_free(&candidates.list);
	return error;
}
