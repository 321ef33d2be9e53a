/*
 * Which keys are attached to which lease. A key is attached to the lease of its newest published
 * row, and also to those of its staged rows, so that neither publishing nor undoing can fail. Each
 * call needs the keyspace's lock.
 */
#pragma once

#include "mvcc/index/index.h"
#include "mvcc/index/ordered_map.h"

/* Private to attachments.c. A zeroed one is empty. */
struct attachments {
	struct ordered_map pairs; /* its keys are a lease's ID followed by a key */
	struct buffer unsettled;  /* a byte list of the pairs that staged rows may have ended */
	struct buffer scratch;
};

void attachments_free(struct attachments *attachments);

/* For opening: finds the keys that have leases. */
enum error attachments_load(struct attachments *attachments, struct index *index);

/* Takes note of a staged row that changes a key's lease. Either lease may be 0. */
enum error attachments_stage(struct attachments *attachments, struct bytes key, int64_t old_lease,
			     int64_t new_lease);
/* Once no row is staged any more: forgets the pairs that the index does not bear out. */
void attachments_settle(struct attachments *attachments, struct index *index);

/*
 * Appends to `found` a struct bytes for each key that has the lease at `revision`, in key order.
 * The bytes are valid until attachments_settle.
 */
enum error attachments_list(const struct attachments *attachments, struct index *index,
			    int64_t revision, int64_t lease, struct buffer *found);

/* It may also visit a lease that only a staged row has. */
void attachments_each_lease(const struct attachments *attachments,
			    void (*visit)(void *context, int64_t id), void *context);
