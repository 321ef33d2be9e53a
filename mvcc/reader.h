/* The keyspace at one revision, under a draft if there is one. Each call needs its lock. */
#pragma once

#include "mvcc/keyspace.h"

struct draft;

struct reader {
	struct mvcc *mvcc;
	int64_t revision;
	struct draft *draft; /* or NULL */
};

/* A key's newest row for a reader. It borrows from the index or the draft. */
struct sight {
	struct bytes key;
	struct key_version version;
	const struct record *drafted; /* NULL if the row is in the store */
};

/* False if the key does not exist. */
bool reader_find(const struct reader *reader, struct bytes key, struct sight *sight);

/* Returns what a key_visitor does. It may not add keys to the index or the draft. */
typedef size_t sight_visitor(void *context, const struct sight *sight);

void reader_walk(const struct reader *reader, struct key_range range, enum walk_scope scope,
		 sight_visitor *visit, void *context);

/* As view_last_deletion. Returns `floor` unless it finds a later revision. */
int64_t reader_last_deletion(const struct reader *reader, struct bytes prefix, struct bytes ignored,
			     int64_t floor);

enum error reader_load(const struct reader *reader, const struct sight *sight, struct row *row);

struct key_state key_state_of(struct bytes key, const struct key_version *version);
