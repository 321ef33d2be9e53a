/*
 * Looks up and walks keys at one revision, overlaid by a write set if there is one. Each call needs
 * the keyspace's lock.
 */
#pragma once

#include "mvcc/keyspace.h"

struct write_set;

struct reader {
	struct mvcc *mvcc;
	int64_t revision;
	struct write_set *write_set; /* or NULL */
	bool hides_excluded;
};

/* A key's newest row for a reader. It borrows from the walk, the caller or the write set. */
struct visible_row {
	struct bytes key;
	struct key_version version;
	const struct record *uncommitted; /* NULL if the row is in the store */
};

enum error reader_find(const struct reader *reader, struct bytes key, struct visible_row *visible,
		       bool *exists);

/*
 * Returns what a key_visitor does. The key is valid until it returns. It may not add keys to the
 * write set.
 */
typedef size_t visible_row_visitor(void *context, const struct visible_row *visible);

__attribute__((warn_unused_result)) enum error
reader_walk(const struct reader *reader, struct key_range range, enum walk_scope scope,
	    visible_row_visitor *visit, void *context);

/* As view_last_deletion. */
enum error reader_last_deletion(const struct reader *reader, struct bytes prefix,
				struct bytes ignored, int64_t *revision);

enum error reader_load(const struct reader *reader, const struct visible_row *visible,
		       struct row *row);

struct key_state key_state_of(struct bytes key, const struct key_version *version);
