/*
 * Which keys are attached to which lease. A key is attached to the lease of its newest published
 * row, and also to those of its staged rows, so that neither publishing nor undoing has to
 * allocate. Each call needs the keyspace's lock.
 */
#pragma once

#include "mvcc/index/key_index.h"
#include "mvcc/index/ordered_map.h"

/* Private to attachments.c. A zeroed one is empty. */
struct attachments {
	struct ordered_map pairs; /* its keys are a lease's ID and the address of a key_index */
};

void attachments_free(struct attachments *attachments);

/* Each does nothing if that is the state already. */
enum error attachments_add(struct attachments *attachments, int64_t lease,
			   const struct key_index *index);
void attachments_remove(struct attachments *attachments, int64_t lease,
			const struct key_index *index);

/*
 * Appends to `found` a struct bytes for each key that has the lease at `revision`, in key order.
 * The bytes are borrowed from `keys`, the keyspace's index.
 */
enum error attachments_list(const struct attachments *attachments, const struct ordered_map *keys,
			    int64_t revision, int64_t lease, struct buffer *found);
