/*
 * The history of one key, in one allocation. Each row has an entry. What etcd keeps for a
 * generation is kept for a run: puts with one create_revision, one lease and consecutive versions.
 * Entries grow from the front of the allocation and runs from its back.
 */
#include "mvcc/index/key_index.h"

#include <stdlib.h>

/* Growing leaves a hole between two keys that little fits in, so a few saves fit at first. */
#define FIRST_SIZE 88
#define LIFESPANS_MAX 256 /* bounds the cost of summarizing a key that came and went very often */

struct __attribute__((packed)) entry {
	uint64_t main : 48;
	uint32_t sub : 30;
	bool tombstone : 1;
};

struct __attribute__((packed)) run {
	uint32_t first; /* the position of its first entry */
	uint64_t create_revision : 48;
	uint64_t version : 48; /* of its first entry */
	int64_t lease;
};

struct key_rows {
	uint32_t size; /* of the allocation */
	uint32_t count;
	uint32_t run_count;
	struct entry entries[];
};

struct key_version key_version_of(const struct record *record)
{
	if (record->tombstone)
		return (struct key_version){.at = record->at, .tombstone = true};
	return (struct key_version){.at = record->at,
				    .create_revision = record->create_revision,
				    .version = record->version,
				    .lease = record->lease};
}

bool key_version_fits(const struct record *record)
{
	const struct key_version row = key_version_of(record);
	return (uint64_t)row.at.main <= REVISION_MAX && (uint64_t)row.at.sub <= SUB_REVISION_MAX &&
	       (uint64_t)row.create_revision <= REVISION_MAX &&
	       (uint64_t)row.version <= REVISION_MAX;
}

static struct run *run_at(const struct key_rows *rows, size_t number)
{
	return (struct run *)((const uint8_t *)rows + rows->size) - 1 - number;
}

/* How many runs start at or before a position. */
static size_t runs_until(const struct key_rows *rows, size_t position)
{
	size_t low = 0;
	size_t high = rows->run_count;
	while (low < high) {
		const size_t middle = (low + high) / 2;
		if (run_at(rows, middle)->first <= position)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

void key_index_free(struct key_index *index)
{
	free(index->rows);
	index->rows = NULL;
}

size_t key_index_count(const struct key_index *index)
{
	return index->rows != NULL ? index->rows->count : 0;
}

struct key_version key_index_get(const struct key_index *index, size_t position)
{
	const struct entry *entry = &index->rows->entries[position];
	struct key_version version = {.at = {(int64_t)entry->main, entry->sub},
				      .tombstone = entry->tombstone};
	if (!entry->tombstone) {
		const struct run *run = run_at(index->rows, runs_until(index->rows, position) - 1);
		version.create_revision = (int64_t)run->create_revision;
		version.version = (int64_t)run->version + (int64_t)(position - run->first);
		version.lease = run->lease;
	}
	return version;
}

size_t key_index_rank(const struct key_index *index, int64_t revision)
{
	size_t low = 0;
	size_t high = key_index_count(index);
	if (high == 0 || (int64_t)index->rows->entries[high - 1].main <= revision)
		return high;
	while (low < high) {
		const size_t middle = (low + high) / 2;
		if ((int64_t)index->rows->entries[middle].main <= revision)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

bool key_index_find(const struct key_index *index, int64_t revision, struct key_version *found)
{
	const size_t rank = key_index_rank(index, revision);
	if (rank > 0)
		*found = key_index_get(index, rank - 1);
	return rank > 0;
}

/* Number 0 is the newest run with the tombstones after it. Tombstones before any run come last. */
bool key_index_lifespan(const void *index, size_t number, struct lifespan *span)
{
	const struct key_rows *rows = ((const struct key_index *)index)->rows;
	if (rows == NULL || number > rows->run_count || number > LIFESPANS_MAX)
		return false;
	const size_t runs = rows->run_count - number;
	const size_t first = runs > 0 && number < LIFESPANS_MAX ? run_at(rows, runs - 1)->first : 0;
	const size_t end = number > 0 ? run_at(rows, runs)->first : rows->count;
	if (first == end)
		return false;
	const struct entry *last = &rows->entries[end - 1];
	span->from = (int64_t)rows->entries[first].main;
	if (last->tombstone)
		span->until = (int64_t)last->main;
	else
		span->until = number > 0 ? (int64_t)rows->entries[end].main : LIFESPAN_OPEN;
	if (rows->entries[first].tombstone || span->from == span->until)
		span->from--;
	return true;
}

static enum error reserve(struct key_index *index, size_t entries, size_t runs)
{
	const struct key_rows old = index->rows != NULL ? *index->rows : (struct key_rows){0};
	size_t size = sizeof old + (old.count + entries) * sizeof(struct entry) +
		      (old.run_count + runs) * sizeof(struct run);
	if (index->rows != NULL && size <= old.size)
		return OK;
	size = size <= FIRST_SIZE ? FIRST_SIZE : size + size / 4;
	struct key_rows *rows = size <= UINT32_MAX ? realloc(index->rows, size) : NULL;
	if (rows == NULL)
		return ERR_NO_MEMORY;
	const size_t back = old.run_count * sizeof(struct run);
	memmove((uint8_t *)rows + size - back, (uint8_t *)rows + old.size - back, back);
	*rows = (struct key_rows){(uint32_t)size, old.count, old.run_count};
	index->rows = rows;
	return OK;
}

static bool starts_run(const struct key_index *index, const struct key_version *version)
{
	const size_t count = key_index_count(index);
	if (version->tombstone || count == 0)
		return !version->tombstone;
	const struct key_version last = key_index_get(index, count - 1);
	return last.tombstone || last.create_revision != version->create_revision ||
	       last.version + 1 != version->version || last.lease != version->lease;
}

enum error key_index_append(struct key_index *index, const struct key_version *version)
{
	const bool new_run = starts_run(index, version);
	TRY(reserve(index, 1, new_run));
	struct key_rows *rows = index->rows;
	if (new_run)
		*run_at(rows, rows->run_count++) =
			(struct run){rows->count, (uint64_t)version->create_revision & REVISION_MAX,
				     (uint64_t)version->version & REVISION_MAX, version->lease};
	rows->entries[rows->count++] = (struct entry){
		(uint64_t)version->at.main & REVISION_MAX,
		(uint32_t)version->at.sub & (uint32_t)SUB_REVISION_MAX, version->tombstone};
	return OK;
}

void key_index_pop(struct key_index *index)
{
	struct key_rows *rows = index->rows;
	rows->count--;
	if (rows->run_count > 0 && run_at(rows, rows->run_count - 1)->first == rows->count)
		rows->run_count--;
}

enum error key_index_append_rest(struct key_index *index, const struct key_index *from,
				 size_t position)
{
	if (position == key_index_count(from))
		return OK;
	const struct key_rows *source = from->rows;
	const struct key_version first = key_index_get(from, position);
	const size_t later_runs = runs_until(source, position);
	const size_t rest = source->count - position - 1;
	TRY(reserve(index, rest + 1, source->run_count - later_runs + starts_run(index, &first)));
	TRY(key_index_append(index, &first));

	struct key_rows *rows = index->rows;
	for (size_t i = later_runs; i < source->run_count; i++) {
		struct run *run = run_at(rows, rows->run_count++);
		*run = *run_at(source, i);
		run->first = run->first - (uint32_t)position - 1 + rows->count;
	}
	memcpy(rows->entries + rows->count, source->entries + position + 1,
	       rest * sizeof(struct entry));
	rows->count += (uint32_t)rest;
	return OK;
}
