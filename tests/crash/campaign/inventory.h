/* All that a store holds, in a form that can be compared with another store's. */
#pragma once

#include "store/record.h"
#include "tests/crash/campaign/campaign.h"

struct listed_record {
	struct revision at;
	uint64_t key;	   /* a hash of it */
	uint64_t contents; /* a hash of its fields and its bytes */
	bool tombstone;
};

struct inventory {
	struct buffer records; /* of struct listed_record, in order */
	int64_t revision;
	int64_t compacted;
	uint64_t other_rows; /* a hash of the tags, the leases and the values without history */
};

/* Reads every byte of every version. Zero the inventory first, or use one again. */
enum error inventory_take(const char *path, struct inventory *inventory);

bool inventories_are_equal(const struct inventory *a, const struct inventory *b);

static inline const struct listed_record *inventory_records(const struct inventory *inventory,
							    size_t *count)
{
	*count = inventory->records.size / sizeof(struct listed_record);
	return (const void *)inventory->records.data;
}
