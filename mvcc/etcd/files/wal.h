/*
 * The records of etcd's write-ahead log, across its segments. Nothing in them is trusted. Each
 * carries the checksum of all the data so far, so a lost, moved or changed record is noticed.
 */
#pragma once

#include "mvcc/etcd/files/member.pb-c.h"
#include "mvcc/etcd/files/numbered_files.h"

struct wal_end {
	size_t segments; /* 0 if there is no log */
	char segment[NUMBERED_NAME_SIZE];
	uint64_t offset;
	/* A write that was cut short follows. etcd never acknowledged it, and drops it too. */
	bool torn;
};

/* The data lasts until it returns. An error ends the walk. */
typedef enum error wal_visitor(void *context, Member__Record__Type type, struct bytes data);

/* Visits each record once it is verified. ERR_CORRUPT names the segment and the place. */
enum error wal_walk(const char *directory, wal_visitor *visit, void *context, struct wal_end *end);
