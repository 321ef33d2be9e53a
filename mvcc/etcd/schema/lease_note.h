/*
 * A watch names a key's lease, but not its TTL, and the cluster forgets a lease when it ends. So a
 * replica notes each TTL, as an unversioned value, for the snapshots that are made from it.
 */
#pragma once

#include "mvcc/lease.h"

enum error lease_note_save(struct mvcc *mvcc, int64_t id, int64_t seconds);
enum error lease_note_erase(struct mvcc *mvcc, int64_t id);

/* ERR_NOT_FOUND if there is none. */
enum error lease_note_find(struct mvcc *mvcc, int64_t id, int64_t *seconds);
enum error lease_note_each(struct mvcc *mvcc, lease_visitor *visit, void *context);
