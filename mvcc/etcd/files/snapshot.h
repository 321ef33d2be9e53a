/*
 * etcd's data at rest: what `etcdctl snapshot save` writes, a stopped member's member/snap/db, or
 * the data directory around that. It is only ever read. Every kept row and lease arrives under
 * etcd's numbers. A foreign file is ERR_FORMAT, a damaged one ERR_CORRUPT, and the file of a
 * running member ERR_BUSY.
 */
#pragma once

#include "mvcc/mvcc.h"

#define SNAPSHOT_MEMBER_NOTICE                                                                     \
	"this is a member's own file, so the last moments in its write-ahead log are not included"

struct snapshot_summary {
	int64_t revision;
	int64_t compact_revision;
	uint64_t keys;
	uint64_t versions;
	uint64_t leases;
	bool from_member; /* tell the user SNAPSHOT_MEMBER_NOTICE */
};

/* Whether `path` is to be taken as a snapshot, not a store: any file, or a data directory. */
bool snapshot_is_at(const char *path);

/* Blocks. Loads a snapshot into a read-only keyspace in memory, which mvcc_close frees. */
enum error snapshot_open(const char *path, const struct progress *progress,
			 struct snapshot_summary *summary, struct mvcc **mvcc);

struct snapshot_job {
	const struct progress *progress; /* or NULL */
	bool (*interrupted)(void);	 /* or NULL; asked often, and true gives ERR_INTERRUPTED */
};

/*
 * Blocks. Makes a store of a snapshot at `store_path`, which must be missing or an empty
 * directory. The store appears there whole or not at all, even if the process is killed.
 */
enum error snapshot_import(const char *path, const char *store_path, const struct snapshot_job *job,
			   struct snapshot_summary *summary);
