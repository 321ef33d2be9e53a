/* Revisions that compaction leaves readable. */
#include "mvcc/pin.h"

#include "mvcc/keyspace.h"
#include "store/base/numbers.h"

void pins_init(struct pins *pins)
{
	for (size_t kind = 0; kind < PIN_KINDS; kind++)
		pins->counts[kind] = ORDERED_MAP_OF(uint64_t);
}

void pins_free(struct pins *pins)
{
	for (size_t kind = 0; kind < PIN_KINDS; kind++)
		ordered_map_free(&pins->counts[kind], NULL);
}

static enum error count_pin(struct mvcc *mvcc, enum pin_kind kind, int64_t revision)
{
	struct number_key key;
	uint64_t *holders = ordered_map_add(&mvcc->pins.counts[kind], number_key(&key, revision));
	if (holders == NULL)
		return ERR_NO_MEMORY;
	++*holders;
	return OK;
}

enum error pin_restore(struct mvcc *mvcc, int64_t revision)
{
	return count_pin(mvcc, PIN_LASTING, revision);
}

enum error pin_add(struct mvcc *mvcc, enum pin_kind kind, int64_t revision)
{
	TRY(keyspace_check_revision(mvcc, revision));
	return count_pin(mvcc, kind, revision);
}

bool pin_remove(struct mvcc *mvcc, enum pin_kind kind, int64_t revision)
{
	struct number_key key;
	uint64_t *holders = ordered_map_find(&mvcc->pins.counts[kind], number_key(&key, revision));
	if (--*holders > 0)
		return false;
	ordered_map_remove(&mvcc->pins.counts[kind], holders);
	if (revision >= mvcc->compacted || pin_first_from(mvcc, revision) == revision)
		return false;
	compaction_request_sweep(mvcc);
	background_wake(mvcc);
	return true;
}

int64_t pin_first_of_kind(const struct mvcc *mvcc, enum pin_kind kind, int64_t revision)
{
	struct number_key key;
	struct map_cursor cursor;
	const struct ordered_map *counts = &mvcc->pins.counts[kind];
	const void *pin = ordered_map_seek(counts, number_key(&key, revision), &cursor);
	return pin != NULL ? (int64_t)be64_load(ordered_map_key(counts, pin).data) : NEVER;
}

int64_t pin_first_from(const struct mvcc *mvcc, int64_t revision)
{
	return earlier_of(pin_first_of_kind(mvcc, PIN_OF_VIEW, revision),
			  pin_first_of_kind(mvcc, PIN_LASTING, revision));
}
