/* The tables of a store, and how their rows are visited. A row is a key and a value. */
#pragma once

#include "store/base/bytes.h"

#define STORE_KEY_MAX 500

/* The numbers are part of the format. The code that owns a table adds checksums to its rows. */
enum table {
	TABLE_META,
	TABLE_REVISIONS,
	TABLE_CHUNKS, /* the store's own */
	TABLE_LEASES,
	TABLE_TAGS,
	TABLE_UNVERSIONED,
	TABLE_HASHES,
	TABLE_INDEX,
	TABLE_LINKS,
	TABLE_COUNT,
};

/*
 * An engine has one more table than the store shows. It holds how much of the log the engine has.
 */
#define TABLE_STATE TABLE_COUNT
#define ENGINE_TABLES (TABLE_COUNT + 1)

/* Format 1 lacks these. A missing one reads as empty, and the first write to it makes it. */
static inline bool table_is_optional(enum table table)
{
	return table > TABLE_UNVERSIONED && table < TABLE_COUNT;
}

/* Any of its rows may be missing or out of date, since whoever reads them can tell. */
static inline bool table_is_cache(enum table table)
{
	return table == TABLE_HASHES || table == TABLE_INDEX;
}

/* The seed of its rows' checksums. That of TABLE_STATE stays the same when tables are added. */
static inline uint64_t table_seed(enum table table)
{
	return table == TABLE_STATE ? TABLE_UNVERSIONED + 1 : table;
}

/* The name of its database in LMDB, which messages use too. */
const char *table_name(enum table table);

enum direction {
	FORWARD,
	BACKWARD,
};

/*
 * Returns false to end the scan. The bytes are valid until it returns. It runs under the store's
 * lock, so it may not call the store.
 */
typedef bool store_visitor(void *context, struct bytes key, struct bytes value);
