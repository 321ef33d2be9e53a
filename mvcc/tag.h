/*
 * Tags: named pins. Each keeps through compaction the versions that its revision has, and no more.
 */
#pragma once

#include "mvcc/mvcc.h"

/* Neither waits for the disk: see store_sync. ERR_EXISTS, ERR_COMPACTED, ERR_FUTURE. */
enum error tag_create(struct mvcc *mvcc, struct bytes name, int64_t revision);

/* What only this tag kept is freed in the background. */
enum error tag_remove(struct mvcc *mvcc, struct bytes name);

enum error tag_find(struct mvcc *mvcc, struct bytes name, int64_t *revision);

/* Visits tags in the order of their names. The visitor may not call the keyspace. */
enum error tag_each(struct mvcc *mvcc,
		    void (*visit)(void *context, struct bytes name, int64_t revision),
		    void *context);
