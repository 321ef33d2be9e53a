/* What the index knows of one row. */
#pragma once

#include "store/record.h"

/* The largest numbers that the index takes. REVISION_MAX is the limit for versions too. */
#define REVISION_MAX ((INT64_C(1) << 48) - 1)
#define SUB_REVISION_MAX ((INT64_C(1) << 30) - 1)

/* A tombstone has `at` and `dropped` alone. */
struct key_version {
	struct revision at;
	bool tombstone;
	bool dropped;
	int64_t create_revision;
	int64_t version;
	int64_t lease;
};

static inline struct key_version key_version_of(const struct record *record)
{
	if (record->tombstone)
		return (struct key_version){
			.at = record->at, .tombstone = true, .dropped = record->dropped};
	return (struct key_version){.at = record->at,
				    .create_revision = record->create_revision,
				    .version = record->version,
				    .lease = record->lease};
}

/* Whether the index takes the record's numbers. */
static inline bool key_version_fits(const struct record *record)
{
	const struct key_version row = key_version_of(record);
	return (uint64_t)row.at.main <= REVISION_MAX && (uint64_t)row.at.sub <= SUB_REVISION_MAX &&
	       (uint64_t)row.create_revision <= REVISION_MAX &&
	       (uint64_t)row.version <= REVISION_MAX;
}

static inline bool key_version_equal(const struct key_version *a, const struct key_version *b)
{
	return revision_compare(a->at, b->at) == 0 && a->tombstone == b->tombstone &&
	       a->create_revision == b->create_revision && a->version == b->version &&
	       a->lease == b->lease && a->dropped == b->dropped;
}

/* The numbers of an ordinary put at `at`. `before` is the key's row before it, or NULL. */
static inline struct key_version key_version_after(const struct key_version *before,
						   struct revision at)
{
	if (before == NULL || before->tombstone)
		return (struct key_version){.at = at, .create_revision = at.main, .version = 1};
	return (struct key_version){.at = at,
				    .create_revision = before->create_revision,
				    .version = before->version + 1,
				    .lease = before->lease};
}
