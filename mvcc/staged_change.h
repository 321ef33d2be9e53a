/*
 * One revision of any size, made in bounded memory. Its rows are written in batches that no reader
 * sees, and the keyspace's lock is free between them. A crash leaves nothing of it. From the first
 * batch to the end, every other change fails with ERR_BUSY, and leases expire late.
 * It is for a local store only.
 */
#pragma once

#include "mvcc/change.h"

/* A batch should end once it has this many operations, or this many bytes of keys and values. */
#define STAGED_BATCH_OPERATIONS 256
#define STAGED_BATCH_BYTES ((size_t)1 << 20)

/* Set the first three, and zero the rest. */
struct staged_change {
	int64_t base; /* ERR_CONFLICT unless this is still the current revision */
	struct author author;
	bool admitted; /* as in a struct change */
	int64_t rows;
	int64_t time_ms;
};

/*
 * Adds a batch. A key may be put only if no earlier batch has put or deleted it (else ERR_INVALID).
 * Deleting a key that an earlier batch put does nothing. It blocks while the disk is behind, and
 * can be cancelled.
 */
enum error staged_change_add(struct mvcc *mvcc, struct staged_change *staged,
			     const struct operation *operations, size_t count);

/* Makes the rows the current revision, with `unversioned`. It does not block. */
enum error staged_change_publish(struct mvcc *mvcc, struct staged_change *staged,
				 const struct unversioned *unversioned, size_t unversioned_count,
				 struct outcome *outcome);

/* Deletes the rows, if any are unpublished. Call it after every failure. It blocks. */
void staged_change_abandon(struct mvcc *mvcc, struct staged_change *staged);
