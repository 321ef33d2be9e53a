/* The revisions that a replica missed, in memory and in TABLE_META. */
#include "mvcc/gaps.h"

#include "store/checked_row.h"

void gaps_init(struct gaps *gaps)
{
	gaps->by_resumed = ORDERED_MAP_OF(struct gap);
}

void gaps_free(struct gaps *gaps)
{
	ordered_map_free(&gaps->by_resumed, NULL);
}

enum error gaps_load_row(struct gaps *gaps, struct bytes key, struct bytes stored)
{
	int64_t numbers[2];
	if (!checked_row_read_numbers(TABLE_META, key, stored, numbers, COUNT_OF(numbers)))
		return ERR_CORRUPT;
	return gaps_add(gaps, (struct gap){numbers[0], numbers[1]});
}

const struct gap *gaps_first_from(const struct gaps *gaps, int64_t revision)
{
	struct number_key key;
	struct map_cursor cursor;
	return ordered_map_seek(&gaps->by_resumed, number_key(&key, revision > 0 ? revision : 0),
				&cursor);
}

const struct gap *gaps_covering(const struct gaps *gaps, int64_t revision)
{
	const struct gap *gap = gaps_first_from(gaps, revision + 1);
	return gap != NULL && gap->first <= revision ? gap : NULL;
}

enum error gaps_add(struct gaps *gaps, struct gap gap)
{
	struct number_key key;
	struct gap *added = ordered_map_add(&gaps->by_resumed, number_key(&key, gap.resumed));
	if (added == NULL)
		return ERR_NO_MEMORY;
	*added = gap;
	return OK;
}

void gaps_remove(struct gaps *gaps, struct gap gap)
{
	struct number_key key;
	ordered_map_remove(&gaps->by_resumed,
			   ordered_map_find(&gaps->by_resumed, number_key(&key, gap.resumed)));
}

void gap_put_row(struct store_batch *batch, struct gap gap)
{
	struct numbered_key key;
	const int64_t numbers[] = {gap.first, gap.resumed};
	checked_row_put_numbers(batch, TABLE_META, numbered_key(&key, GAP_PREFIX, gap.resumed),
				numbers, COUNT_OF(numbers));
}

void gap_delete_row(struct store_batch *batch, struct gap gap)
{
	struct numbered_key key;
	store_batch_delete(batch, TABLE_META, numbered_key(&key, GAP_PREFIX, gap.resumed));
}
