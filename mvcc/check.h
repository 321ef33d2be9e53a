/* Verifying a store that nobody has open, and reading its stored rows. No file is changed. */
#pragma once

#include "mvcc/mvcc.h"

/* A daemon releases its store a moment after it is unmounted or killed. */
#define CHECK_WAIT_MS 1000

/* One thing that is wrong. All of it is borrowed. */
struct check_finding {
	struct bytes key; /* empty if it is not known */
	int64_t revision; /* 0 if it is not known */
	const char *message;
};

struct check_job {
	void (*report)(void *context, const struct check_finding *finding);
	void *context;
	const struct progress *progress; /* or NULL */
};

struct check_summary {
	uint64_t finding_count; /* how many were reported */
	/* How many of those a writable mount repairs, if there are no others. */
	uint64_t repairable;
	bool opens; /* it can be mounted; if not, `status` is zeroed */
	struct mvcc_status status;
};

/*
 * Blocks. Verifies the engine's pages, the log, every record and chunk, and the index that they
 * give. Damage is reported and is no failure; a store that is missing, foreign or in use is one.
 */
enum error mvcc_check(const char *path, const struct check_job *job, struct check_summary *summary);

/* A row of any table but TABLE_CHUNKS. All of it is borrowed. */
struct stored_row {
	enum table table;
	enum record_health health;
	struct record record; /* of TABLE_REVISIONS; if it is lost, `at` may still be set */
	struct bytes
		name; /* in the other tables, the row's key, as docs/internals/format.md gives it */
	struct bytes value; /* if it is sound */
};

/* An error ends the visit. It may call the store only for TABLE_REVISIONS. */
typedef enum error stored_row_visitor(void *context, const struct stored_row *row);

/* Visits a table's rows in order, damaged ones too. */
enum error check_each_row(struct store *store, enum table table, stored_row_visitor *visit,
			  void *context);
