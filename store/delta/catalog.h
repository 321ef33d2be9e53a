/*
 * What one round of packing knows about the nodes that existed when it began: which belong to
 * current versions, which version replaced which, and which are dealt with. It is made afresh from
 * the rows for each round, so it cannot disagree with them for longer than that. Damaged rows
 * are left out, which can only make the packing worse.
 */
#pragma once

#include "store/store.h"

struct catalog_entry {
	uint64_t id;
	uint32_t newer; /* of a root: the position of a later version's root, plus 1; or 0 */
	uint8_t depth;	/* of a settled chunk: the longest chain of bases below it */
	bool branch : 1;
	bool root : 1;	  /* a record names it */
	bool current : 1; /* a key's newest record reaches it */
	bool bulk : 1;	  /* it is part of a file too large to be worth compressing again */
	bool visited : 1;
	bool settled : 1; /* this round will not change it again, nor any of its bases */
};

enum catalog_phase {
	CATALOG_LISTING,
	CATALOG_READING_RECORDS,
	CATALOG_MARKING,
	CATALOG_COMPLETE,
};

/* Zero it, then set the first three fields. */
struct catalog {
	struct store *store;
	int64_t revision; /* records above it are left out */
	uint64_t end_id;  /* and so are nodes from this id on */

	enum catalog_phase phase;
	struct buffer entries; /* in the order of ids */
	struct buffer roots;   /* the position of each root, as a uint32_t; the last used first */

	uint64_t next_id;
	int64_t next_revision;
	int64_t next_sub;
	size_t unmarked;
	struct key_slot *keys;
	size_t key_capacity;
	size_t key_count;
};

/* Does a few milliseconds of the work. Call it until the phase is CATALOG_COMPLETE. */
enum error catalog_build_step(struct catalog *catalog);
void catalog_free(struct catalog *catalog);

/* NULL if it has no such node. */
struct catalog_entry *catalog_find(const struct catalog *catalog, uint64_t id);

static inline size_t catalog_count(const struct catalog *catalog)
{
	return catalog->entries.size / sizeof(struct catalog_entry);
}

static inline struct catalog_entry *catalog_at(const struct catalog *catalog, size_t position)
{
	return (struct catalog_entry *)(void *)catalog->entries.data + position;
}

static inline uint32_t catalog_position(const struct catalog *catalog,
					const struct catalog_entry *entry)
{
	return (uint32_t)(entry - catalog_at(catalog, 0));
}
