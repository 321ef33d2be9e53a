/*
 * Leases for @lease and the verbs alike. Each call blocks as runtime/fs_lock.h describes, and
 * returns once what it did is on disk and shows in the tree.
 */
#pragma once

#include "fs/runtime/node.h"
#include "mvcc/lease.h"

enum error leases_grant(struct fs *fs, int64_t id, int64_t seconds, struct lease_info *info);
enum error leases_renew(struct fs *fs, int64_t id, struct lease_info *info);
enum error leases_revoke(struct fs *fs, const struct caller *caller, int64_t id);

/* The visitors run without the file system's lock. */
enum error leases_describe(struct fs *fs, int64_t id, struct lease_info *info,
			   lease_key_visitor *visit, void *context);
enum error leases_each(struct fs *fs, lease_visitor *visit, void *context);
