/*
 * A keyspace as of one revision, as the rows of etcd's buckets. It has all the history that can be
 * read without a break up to that revision, and is compacted where that starts.
 */
#pragma once

#include "mvcc/etcd/files/export_hidden.h"

/* Given to a lease whose TTL nobody knows any more. */
#define EXPORT_LEASE_SECONDS 3600

struct export_summary {
	int64_t revision;
	int64_t compact_revision;
	uint64_t keys;
	uint64_t missing_keys; /* purged or excluded, as far as they have left a trace */
	uint64_t versions;
	uint64_t leases;
	uint64_t guessed_leases; /* those of them that got EXPORT_LEASE_SECONDS */
};

struct etcd_export;

/* Blocks. Automatic compaction waits until it is closed. */
enum error etcd_export_open(struct mvcc *mvcc, int64_t revision, struct export_source source,
			    struct etcd_export **export);
void etcd_export_close(struct etcd_export *export);

/*
 * Appends about `size` bytes to a byte list: for each row its bucket, key and value, in the order
 * of bolt_write. The last row has an empty bucket and a struct export_summary as its value, and
 * sets `*ended`. It may wait for a cluster. ERR_COMPACTED if a compaction overtakes it.
 */
enum error etcd_export_next(struct etcd_export *export, size_t size, struct buffer *out,
			    bool *ended);
