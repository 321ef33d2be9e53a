/* The history of one key: its kept rows, oldest first, at ten bytes each. It takes no lock. */
#pragma once

#include "mvcc/index/lifespans.h"
#include "store/record.h"

/* The largest numbers that the index can hold. REVISION_MAX is the limit for versions too. */
#define REVISION_MAX ((INT64_C(1) << 48) - 1)
#define SUB_REVISION_MAX ((INT64_C(1) << 30) - 1)

/* What the index knows of a row. A tombstone has `at` alone. */
struct key_version {
	struct revision at;
	bool tombstone;
	int64_t create_revision;
	int64_t version;
	int64_t lease;
};

struct key_version key_version_of(const struct record *record);

/* Whether the record's numbers can be held. */
bool key_version_fits(const struct record *record);

/* A zeroed one has no rows. */
struct key_index {
	struct key_rows *rows;
};

void key_index_free(struct key_index *index);
size_t key_index_count(const struct key_index *index);
struct key_version key_index_get(const struct key_index *index, size_t position);

/* How many rows lie at or before `revision`. */
size_t key_index_rank(const struct key_index *index, int64_t revision);

/* Finds the newest row at or before `revision`, which may be a tombstone. False if none. */
bool key_index_find(const struct key_index *index, int64_t revision, struct key_version *found);

/*
 * Gives the spans in which the key exists, by number, as an ordered map asks for them. They cover
 * the revision before each tombstone too, and the oldest are joined if there are very many.
 */
bool key_index_lifespan(const void *index, size_t number, struct lifespan *span);

/* Adds a row above all the others, or takes the newest away. */
enum error key_index_append(struct key_index *index, const struct key_version *version);
void key_index_pop(struct key_index *index);

/* Appends the rows of `from`, starting at a position, at the speed of a copy. */
enum error key_index_append_rest(struct key_index *index, const struct key_index *from,
				 size_t position);
