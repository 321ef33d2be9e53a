/*
 * Small values that are stored beside the keyspace, with no history and no revision. They are never
 * sent to an etcd cluster.
 */
#pragma once

#include "mvcc/mvcc.h"

/* The numbers are part of the format. */
enum unversioned_kind {
	UNVERSIONED_INLINE = 1,
	UNVERSIONED_COUNTER = 2,
	UNVERSIONED_DIRECTORY_TIMES = 3,
	UNVERSIONED_FILE_IDS = 4,
	UNVERSIONED_CLUSTER = 5,
	UNVERSIONED_LOCAL_ATTRS = 6,
	UNVERSIONED_ACTION = 7,
	UNVERSIONED_EXCLUSIONS = 8,
	UNVERSIONED_POINT = 9,
	UNVERSIONED_RECEIPT = 10,
	UNVERSIONED_BUMP = 11,
};

/* The one name of the kind UNVERSIONED_FILE_IDS. */
#define NEXT_FILE_ID_NAME BYTES("next")

struct unversioned {
	enum unversioned_kind kind;
	struct bytes name; /* up to 255 bytes */
	struct bytes value;
	bool erase;
};

/* Replaces the contents of `value`. ERR_NOT_FOUND if there is none. */
enum error unversioned_get(struct mvcc *mvcc, enum unversioned_kind kind, struct bytes name,
			   struct buffer *value);

/* Does not check for free space or wait for the disk: see store_admit and store_sync. */
enum error unversioned_write(struct mvcc *mvcc, const struct unversioned *unversioned);

/* Visits names and values in order. */
enum error unversioned_each(struct mvcc *mvcc, enum unversioned_kind kind, store_visitor *visit,
			    void *context);
