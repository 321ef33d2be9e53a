/* Matching the deletes of a revision with its puts. */
#include "fs/history/renames.h"

#include <stdlib.h>

#include "fs/history/compare_versions.h"
#include "fs/history/versions.h"
#include "store/base/cancel.h"

#define FIRST_CHANGE 2	 /* this revision has nothing to delete, and may be a huge adoption */
#define WORTH_KEEPING 64 /* rows; the renames of a smaller revision are soon found again */

/* A file that left a key, or arrived at one. */
struct end {
	uint64_t identity; /* what it is being matched by */
	uint64_t value_hash;
	size_t key; /* an index into the revision's keys */
	bool by_value;
	bool matched;
};

struct pair {
	size_t source;
	size_t target;
};

struct search {
	const struct fs *fs;
	struct revision_renames *found;
	size_t puts;
	size_t deletes;
	struct buffer ends[2]; /* those that left, and those that arrived */
	struct row before;
	enum error error;
};

static bool count_row(void *context, const struct record *record)
{
	struct search *search = context;
	search->deletes += record->tombstone;
	search->puts += !record->tombstone;
	return search->deletes == 0 || search->puts == 0;
}

/* A large value comes back from a cluster as a new blob, so only its size can be compared. */
static uint64_t hash_value(const struct record *record)
{
	const struct value *value = &record->value;
	return hash_bytes(bytes_of(value->data, value->blob == 0 ? value->size : 0),
			  value->size << 1 | key_is_directory(record->key));
}

static enum error add_end(struct search *search, const struct record *record)
{
	const struct record *before = NULL;
	TRY(cancel_check());
	if (record->tombstone || record->version > 1)
		TRY(version_at(search->fs->mvcc, record->key, record->at.main - 1, &search->before,
			       &before));
	const struct record *file = record->tombstone ? before : record;
	if (file == NULL)
		return OK;
	const uint64_t id = version_attrs(search->fs, file).file_id;
	if (!record->tombstone && before != NULL && version_attrs(search->fs, before).file_id == id)
		return OK;
	const struct end end = {.identity = id,
				.value_hash = hash_value(file),
				.key = key_list_count(&search->found->keys),
				.by_value = record->tombstone || file->attrs.file_id == 0};
	key_list_add(&search->found->keys, record->key);
	buffer_append(&search->ends[!record->tombstone], bytes_of(&end, sizeof end));
	return key_list_status(&search->found->keys);
}

static bool collect_end(void *context, const struct record *record)
{
	struct search *search = context;
	search->error = add_end(search, record);
	return search->error == OK;
}

/* Among equals, key order pairs each file of a renamed directory with its own new name. */
static int compare_ends(const void *first, const void *second, void *keys)
{
	const struct end *a = first;
	const struct end *b = second;
	if (a->identity != b->identity)
		return a->identity < b->identity ? -1 : 1;
	return bytes_compare(key_list_get(keys, a->key), key_list_get(keys, b->key));
}

/* Pairs the ends that have the same identity. It leaves the others to be matched by value. */
static void match_ends(struct search *search)
{
	struct end *ends[2];
	size_t counts[2];
	for (size_t side = 0; side < 2; side++) {
		ends[side] = (struct end *)(void *)search->ends[side].data;
		counts[side] = search->ends[side].size / sizeof(struct end);
		if (counts[side] == 0)
			return;
		qsort_r(ends[side], counts[side], sizeof(struct end), compare_ends,
			&search->found->keys);
	}
	for (size_t i = 0, j = 0; i < counts[0] && j < counts[1];) {
		if (ends[0][i].identity < ends[1][j].identity) {
			i++;
		} else if (ends[0][i].identity > ends[1][j].identity) {
			j++;
		} else {
			const struct pair pair = {ends[0][i].key, ends[1][j].key};
			buffer_append(&search->found->by_source, bytes_of(&pair, sizeof pair));
			ends[0][i++].matched = ends[1][j++].matched = true;
		}
	}
	for (size_t side = 0; side < 2; side++) {
		size_t kept = 0;
		for (size_t i = 0; i < counts[side]; i++) {
			ends[side][i].identity = ends[side][i].value_hash;
			if (!ends[side][i].matched && ends[side][i].by_value)
				ends[side][kept++] = ends[side][i];
		}
		search->ends[side].size = kept * sizeof(struct end);
	}
}

static int compare_sources(const void *a, const void *b, void *keys)
{
	return bytes_compare(key_list_get(keys, ((const struct pair *)a)->source),
			     key_list_get(keys, ((const struct pair *)b)->source));
}

static int compare_targets(const void *a, const void *b, void *keys)
{
	return bytes_compare(key_list_get(keys, ((const struct pair *)a)->target),
			     key_list_get(keys, ((const struct pair *)b)->target));
}

static enum error match_revision(struct search *search, int64_t revision)
{
	struct mvcc *mvcc = search->fs->mvcc;
	struct revision_renames *found = search->found;
	const struct revision start = {revision, 0};
	TRY(history_scan(mvcc, start, revision, FORWARD, count_row, search));
	if (search->deletes == 0 || search->puts == 0)
		return OK;
	TRY(history_scan(mvcc, start, revision, FORWARD, collect_end, search));
	TRY(search->error);
	TRY(buffer_status(&search->ends[0]));
	TRY(buffer_status(&search->ends[1]));
	match_ends(search);
	match_ends(search);
	TRY(buffer_status(&found->by_source));
	TRY(buffer_set(&found->by_target, buffer_bytes(&found->by_source)));
	const size_t count = found->by_source.size / sizeof(struct pair);
	if (count > 0) {
		qsort_r(found->by_source.data, count, sizeof(struct pair), compare_sources,
			&found->keys);
		qsort_r(found->by_target.data, count, sizeof(struct pair), compare_targets,
			&found->keys);
	}
	return OK;
}

static void slot_free(struct revision_renames *slot)
{
	key_list_free(&slot->keys);
	buffer_free(&slot->by_source);
	buffer_free(&slot->by_target);
	slot->revision = 0;
}

static enum error load(struct renames *renames, int64_t revision, struct revision_renames **loaded)
{
	for (size_t i = 0; i < RENAMES_SLOTS; i++) {
		*loaded = &renames->slots[i];
		if ((*loaded)->revision == revision)
			return OK;
	}
	struct revision_renames *slot = *loaded = &renames->slots[renames->next_slot];
	slot_free(slot);
	struct search search = {.fs = renames->fs, .found = slot};
	const enum error error = match_revision(&search, revision);
	buffer_free(&search.ends[0]);
	buffer_free(&search.ends[1]);
	row_free(&search.before);
	if (error != OK)
		slot_free(slot);
	if (error != OK && error != ERR_COMPACTED)
		return error;
	slot->revision = revision;
	if (search.puts + search.deletes + key_list_count(&slot->keys) >= WORTH_KEEPING)
		renames->next_slot = (renames->next_slot + 1) % RENAMES_SLOTS;
	return OK;
}

enum error renames_find(struct renames *renames, int64_t revision, struct bytes key,
			enum direction direction, struct bytes *other)
{
	struct revision_renames *slot;
	*other = BYTES("");
	if (revision <= FIRST_CHANGE)
		return OK;
	TRY(load(renames, revision, &slot));
	const bool forward = direction == FORWARD;
	const struct buffer *sorted = forward ? &slot->by_source : &slot->by_target;
	const struct pair *pairs = (const struct pair *)(const void *)sorted->data;
	for (size_t low = 0, high = sorted->size / sizeof *pairs; low < high;) {
		const size_t middle = low + (high - low) / 2;
		const struct pair pair = pairs[middle];
		const int order = bytes_compare(
			key, key_list_get(&slot->keys, forward ? pair.source : pair.target));
		if (order == 0) {
			*other = key_list_get(&slot->keys, forward ? pair.target : pair.source);
			break;
		}
		low = order > 0 ? middle + 1 : low;
		high = order < 0 ? middle : high;
	}
	return OK;
}

void renames_free(struct renames *renames)
{
	for (size_t i = 0; i < RENAMES_SLOTS; i++)
		slot_free(&renames->slots[i]);
}
