/* The points in memory and in the store. docs/internals/format.md has their rows. */
#include "mvcc/points.h"

#include "mvcc/keyspace.h"
#include "mvcc/unversioned_row.h"
#include "store/base/numbers.h"
#include "store/record_table.h"

#define NUMBER_SIZE sizeof(uint64_t)
#define VALUE_SIZE (2 * NUMBER_SIZE + 1)
#define EXCLUDED_ROWS_MAX 1024 /* after so many, one of them passes for a change */

/* A point whose revision is 0 is not in the store. */
struct entry {
	struct point stored;
	struct point next; /* while they are being written */
	bool pinned;
};

void points_init(struct points *points, const struct mvcc_config *config)
{
	*points = (struct points){.lock = PTHREAD_MUTEX_INITIALIZER,
				  .by_revision = ORDERED_MAP_OF(struct entry)};
	memcpy(points->keep_periods, config->keep_periods, sizeof points->keep_periods);
}

void points_free(struct points *points)
{
	ordered_map_free(&points->by_revision, NULL);
}

/* A damaged one is kept, since it may have been. */
enum error points_load_row(struct mvcc *mvcc, struct bytes name, struct bytes value)
{
	struct point point = {.revision =
				      name.size == NUMBER_SIZE ? (int64_t)be64_load(name.data) : 0,
			      .kept = true};
	if (point.revision < 1 || point.revision > mvcc->head.scheduled)
		return OK;
	if (value.size >= VALUE_SIZE) {
		point.from_ms = (int64_t)be64_load(value.data);
		point.until_ms = (int64_t)be64_load(value.data + NUMBER_SIZE);
		point.kept = value.data[2 * NUMBER_SIZE] != 0;
	}
	struct entry *entry = ordered_map_add(&mvcc->points.by_revision, name);
	if (entry == NULL)
		return ERR_NO_MEMORY;
	*entry = (struct entry){.stored = point, .pinned = point.kept};
	return point.kept ? pin_restore(mvcc, point.revision) : OK;
}

const struct point *points_find(const struct mvcc *mvcc, int64_t revision)
{
	struct number_key key;
	const struct entry *entry =
		ordered_map_find(&mvcc->points.by_revision, number_key(&key, revision));
	return entry != NULL && entry->stored.revision != 0 ? &entry->stored : NULL;
}

static struct entry *first_entry(const struct mvcc *mvcc, struct map_cursor *cursor)
{
	return ordered_map_seek(&mvcc->points.by_revision, BYTES(""), cursor);
}

void points_list_kept(const struct mvcc *mvcc, struct buffer *list)
{
	struct map_cursor cursor;
	for (const struct entry *entry = first_entry(mvcc, &cursor); entry != NULL;
	     entry = ordered_map_next(&cursor))
		if (entry->stored.kept)
			buffer_append(list, bytes_of(&entry->stored, sizeof entry->stored));
}

struct change_search {
	struct mvcc *mvcc;
	struct change_time *found;
	size_t rows_left;
};

static bool take_change(void *context, const struct record *record)
{
	struct change_search *search = context;
	if (exclusions_match(search->mvcc, record->key) > 0 && --search->rows_left > 0)
		return true;
	*search->found = (struct change_time){record->at.main, record->time_ms};
	return false;
}

enum error points_find_change(struct mvcc *mvcc, int64_t from, int64_t until,
			      enum direction direction, struct change_time *found)
{
	*found = (struct change_time){0};
	return record_table_scan(
		mvcc->store, (struct revision){from, direction == FORWARD ? 0 : UINT32_MAX}, until,
		direction, take_change, &(struct change_search){mvcc, found, EXCLUDED_ROWS_MAX});
}

/* Fills in the times that are missing. Damage leaves them so, and must not stop a compaction. */
static enum error date(struct mvcc *mvcc, struct point *point)
{
	const int64_t floor = later_of(mvcc->head.scheduled, 1);
	struct change_time change = {0};
	enum error error = OK;
	if (point->from_ms == 0 && point->revision >= floor) {
		const struct point *oldest = points_find(mvcc, floor);
		error = points_find_change(mvcc, point->revision, floor, BACKWARD, &change);
		point->from_ms =
			change.revision == 0 && oldest != NULL ? oldest->from_ms : change.time_ms;
	}
	if (error == OK && point->until_ms == 0 && point->from_ms != 0) {
		error = points_find_change(mvcc, point->revision + 1, mvcc->head.revision, FORWARD,
					   &change);
		point->until_ms = change.time_ms;
	}
	return error == ERR_CORRUPT ? OK : error;
}

static enum error want(struct mvcc *mvcc, int64_t revision, bool kept)
{
	struct number_key key;
	struct entry *entry =
		ordered_map_add(&mvcc->points.by_revision, number_key(&key, revision));
	if (entry == NULL)
		return ERR_NO_MEMORY;
	entry->next.revision = revision;
	entry->next.kept |= kept;
	return OK;
}

static enum error choose_next(struct mvcc *mvcc, int64_t compacted, const struct buffer *kept)
{
	struct map_cursor cursor;
	for (struct entry *entry = first_entry(mvcc, &cursor); entry != NULL;
	     entry = ordered_map_next(&cursor)) {
		const int64_t revision = entry->stored.revision;
		entry->next = entry->stored;
		entry->next.kept &= kept == NULL;
		if (pin_first_from(mvcc, revision) != revision)
			entry->next.revision = 0;
	}
	for (int64_t pin = mvcc->head.scheduled - 1;
	     (pin = pin_first_from(mvcc, later_of(pin + 1, 1))) < compacted;)
		TRY(want(mvcc, pin, false));
	for (size_t i = 0; kept != NULL && i < kept->size / sizeof(int64_t); i++) {
		const int64_t revision = ((const int64_t *)(const void *)kept->data)[i];
		const struct gap *gap = revision > mvcc->head.scheduled
						? gaps_covering(&mvcc->gaps, revision)
						: NULL;
		if ((gap != NULL ? gap->resumed : revision) < compacted)
			TRY(want(mvcc, gap != NULL ? gap->resumed : revision, true));
	}
	return compacted > 0 ? want(mvcc, compacted, false) : OK;
}

static void put_row(struct mvcc *mvcc, const struct entry *entry)
{
	const struct point *next = &entry->next;
	const struct point *stored = &entry->stored;
	uint8_t value[VALUE_SIZE];
	if (next->revision == stored->revision && next->from_ms == stored->from_ms &&
	    next->until_ms == stored->until_ms && next->kept == stored->kept)
		return;
	be64_store(value, (uint64_t)next->from_ms);
	be64_store(value + NUMBER_SIZE, (uint64_t)next->until_ms);
	value[2 * NUMBER_SIZE] = next->kept;
	const struct unversioned row = {UNVERSIONED_POINT,
					ordered_map_key(&mvcc->points.by_revision, entry),
					bytes_of(value, sizeof value), next->revision == 0};
	unversioned_put_all(&mvcc->batch, &row, 1);
}

static enum error write_next(struct mvcc *mvcc, const struct head *head)
{
	struct map_cursor cursor;
	for (struct entry *entry = first_entry(mvcc, &cursor); entry != NULL;
	     entry = ordered_map_next(&cursor)) {
		if (entry->next.revision != 0)
			TRY(date(mvcc, &entry->next));
		if (entry->next.kept && !entry->pinned) {
			TRY(pin_restore(mvcc, entry->next.revision));
			entry->pinned = true;
		}
		put_row(mvcc, entry);
	}
	const bool changes = mvcc->batch.count > 0 || mvcc->batch.encoded.failed ||
			     head->scheduled != mvcc->head.scheduled;
	return changes ? keyspace_write(mvcc, head) : OK;
}

/* Makes the entries and the pins agree with the store. */
static void settle(struct mvcc *mvcc, bool written)
{
	struct ordered_map *map = &mvcc->points.by_revision;
	struct map_cursor cursor;
	for (struct entry *entry = first_entry(mvcc, &cursor); entry != NULL;) {
		const int64_t revision = (int64_t)be64_load(ordered_map_key(map, entry).data);
		struct number_key key;
		if (written)
			entry->stored = entry->next;
		if (entry->pinned && !entry->stored.kept)
			(void)pin_remove(mvcc, PIN_LASTING, revision);
		entry->pinned = entry->stored.kept;
		if (entry->stored.revision != 0) {
			entry = ordered_map_next(&cursor);
			continue;
		}
		ordered_map_remove(map, entry);
		entry = ordered_map_seek(map, number_key(&key, revision), &cursor);
	}
}

enum error points_write(struct mvcc *mvcc, const struct head *head, const struct buffer *kept)
{
	enum error error = choose_next(mvcc, head->scheduled, kept);
	if (error == OK)
		error = write_next(mvcc, head);
	keyspace_drop_batch(mvcc);
	settle(mvcc, error == OK);
	return error;
}
