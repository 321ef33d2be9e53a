/*
 * etcd's data at rest: what `etcdctl snapshot save` writes, a stopped member's member/snap/db, or
 * the data directory around that, with its write-ahead log. It is only ever read. Every kept row
 * and lease arrives under etcd's numbers. A foreign file is ERR_FORMAT, a damaged one ERR_CORRUPT,
 * and the file of a running member ERR_BUSY.
 */
#pragma once

#include "mvcc/mvcc.h"

/* What a data directory's write-ahead log added to its db. */
struct log_summary {
	bool was_read;
	bool torn;
	uint64_t entries;
	uint64_t uncommitted;	  /* the last of those, which the log does not mark as committed */
	int64_t certain_revision; /* the newest that none of the uncommitted ones made */
};

struct snapshot_summary {
	int64_t revision;
	int64_t compact_revision;
	uint64_t keys;
	uint64_t versions;
	uint64_t leases;
	bool from_member;
	struct log_summary log;
};

/* Calls `say` with each line that the user should read about a member's log. */
void snapshot_tell(const struct snapshot_summary *summary,
		   void (*say)(const char *format, ...) __attribute__((format(printf, 1, 2))));

/* Whether `path` is to be taken as a snapshot, not a store: any file, or a data directory. */
bool snapshot_is_at(const char *path);

/* Blocks. Loads a snapshot into a read-only keyspace in memory, which mvcc_close frees. */
enum error snapshot_open(const char *path, const struct progress *progress,
			 struct snapshot_summary *summary, struct mvcc **mvcc);

struct snapshot_job {
	const struct progress *progress; /* or NULL */
	bool (*interrupted)(void);	 /* or NULL; asked often, and true gives ERR_INTERRUPTED */
};

static inline enum error snapshot_job_check(const struct snapshot_job *job)
{
	return job->interrupted != NULL && job->interrupted() ? fail(ERR_INTERRUPTED, "interrupted")
							      : OK;
}

/*
 * Blocks. Makes a store of a snapshot at `store_path`, which must be missing or an empty
 * directory. The store appears there whole or not at all, even if the process is killed.
 */
enum error snapshot_import(const char *path, const char *store_path, const struct snapshot_job *job,
			   struct snapshot_summary *summary);
