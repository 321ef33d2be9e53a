/* Revisions that compaction leaves readable. */
#include "mvcc/pin.h"

#include "mvcc/keyspace.h"

void pins_init(struct pins *pins)
{
	pins->counts = ORDERED_MAP_OF(uint64_t);
}

void pins_free(struct pins *pins)
{
	ordered_map_free(&pins->counts, NULL);
}

enum error pin_restore(struct mvcc *mvcc, int64_t revision)
{
	struct number_key key;
	uint64_t *holders = ordered_map_add(&mvcc->pins.counts, number_key(&key, revision));
	if (holders == NULL)
		return ERR_NO_MEMORY;
	++*holders;
	return OK;
}

enum error pin_add(struct mvcc *mvcc, int64_t revision)
{
	TRY(keyspace_check_revision(mvcc, revision));
	return pin_restore(mvcc, revision);
}

bool pin_remove(struct mvcc *mvcc, int64_t revision)
{
	struct number_key key;
	uint64_t *holders = ordered_map_find(&mvcc->pins.counts, number_key(&key, revision));
	if (--*holders > 0)
		return false;
	ordered_map_remove(&mvcc->pins.counts, holders);
	if (revision >= mvcc->compacted)
		return false;
	compaction_request_sweep(mvcc);
	background_wake(mvcc);
	return true;
}

int64_t pin_first_from(const struct mvcc *mvcc, int64_t revision)
{
	struct number_key key;
	struct map_cursor cursor;
	const void *pin = ordered_map_seek(&mvcc->pins.counts, number_key(&key, revision), &cursor);
	return pin != NULL ? (int64_t)be64_load(ordered_map_key(&mvcc->pins.counts, pin).data)
			   : NEVER;
}
