/* What the rest of the keyspace asks of exclusion.c. */
#pragma once

#include <stdatomic.h>

#include "store/base/buffer.h"

/* The names of the kind UNVERSIONED_EXCLUSIONS, and the most that the first may hold. */
#define EXCLUSION_PATTERNS_NAME BYTES("patterns")
#define EXCLUSION_PURGE_NAME BYTES("purged")
#define EXCLUSION_BYTES_MAX 65536

struct mvcc;

/* Private to exclusion.c, and guarded by the keyspace's lock. */
struct exclusions {
	atomic_bool exist;    /* read without the lock */
	struct buffer stored; /* a base and a pattern after another, each behind its size */
	struct buffer rules;  /* parsed; they point into `stored` */
	int64_t last_purge;
};

void exclusions_free(struct exclusions *exclusions);

/*
 * For opening: takes a value of the kind UNVERSIONED_EXCLUSIONS, which is empty if it is
 * damaged.
 */
enum error exclusions_load_row(struct mvcc *mvcc, struct bytes name, struct bytes value);

/* The rest need the keyspace's lock. */

/* 0 if the key is not excluded. Else the size of the key, or of its topmost excluded directory. */
size_t exclusions_match(const struct mvcc *mvcc, struct bytes key);

/* Adds to the keyspace's batch that this is the revision of mvcc_last_purge. */
void exclusions_note_purge(struct mvcc *mvcc);
