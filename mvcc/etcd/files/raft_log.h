/*
 * What the records of a write-ahead log add up to. An entry replaces every earlier one whose index
 * is not lower, as when a new leader overrules what the old one had proposed.
 */
#pragma once

#include "mvcc/etcd/files/wal.h"

struct raft_log {
	char directory[PATH_MAX];
	struct wal_end end;
	uint64_t member_id;
	uint64_t cluster_id;
	uint64_t term;
	uint64_t vote;
	uint64_t commit;     /* may lag behind what the member acknowledged */
	uint64_t last_index; /* 0 if there is no entry */

	/* Private to raft_log.c. */
	uint64_t entry_count;
	struct buffer rewinds;
	struct buffer snapshots;
};

/* Reads and verifies the whole log. After a failure, `log` covers what came before it. Free it. */
enum error raft_log_read(const char *directory, struct raft_log *log);
void raft_log_free(struct raft_log *log);

/* Whether the log records that snapshot as committed. etcd starts from no other. */
bool raft_log_has_snapshot(const struct raft_log *log, uint64_t term, uint64_t index);

/* An error ends the walk. */
typedef enum error raft_entry_visitor(void *context, const Member__Entry *entry, bool replaced);

/* Reads the log again, and visits its entries as they were written. */
enum error raft_log_each(const struct raft_log *log, raft_entry_visitor *visit, void *context);
