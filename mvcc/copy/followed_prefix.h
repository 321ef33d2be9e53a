/*
 * A copy of a replica of one prefix lacks the cluster's other keys too, and keeps a note of
 * that.
 */
#pragma once

#include "mvcc/unversioned.h"

/* The one name of the kind UNVERSIONED_CLUSTER that is sent. Its value is the prefix. */
#define COPIED_PREFIX_NAME BYTES("copied-prefix")

/*
 * As cluster_followed_prefix, but a copy, which is no replica, gives its sender's prefix. `prefix`
 * must be empty.
 */
enum error followed_prefix_find(struct mvcc *mvcc, bool *is_replica, struct buffer *prefix);
