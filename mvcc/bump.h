/*
 * `etcdutl snapshot restore --bump-revision` raises a cluster's revision with a row that has no key
 * and no value. No client sees it, but it outlives compaction and is part of etcd's hash. So an
 * import keeps its revision, as an unversioned value.
 */
#pragma once

#include "mvcc/mvcc.h"

enum error bump_save(struct mvcc *mvcc, int64_t revision);

/* `*revision` is 0 if there is no such row. */
enum error bump_load(struct mvcc *mvcc, int64_t *revision);
