/*
 * One mount: the facts about it, and a pointer to the state of each of its parts. A part's state
 * is private to that part, and is reached through the header that is named beside the pointer.
 * fs/daemon/serve.c creates and frees them all. lock.h has the rules for threads.
 */
#pragma once

#include <sys/types.h>

#include "fs/runtime/config.h"
#include "fs/runtime/mount_table.h"

struct node;
struct fuse_session;

struct fs {
	struct mvcc *mvcc;
	struct fs_config config;
	uid_t uid; /* the mount's owner */
	gid_t gid;
	struct timespec default_time; /* shown for whatever has no time of its own */
	struct mount_identity identity;
	struct node *root;
	struct fuse_session *session;
	/*
	 * The mount is read-only and follows no cluster, so nothing in it can change. The kernel
	 * then sends no OPEN or RELEASE for files. Each READ comes through the page cache, and goes
	 * to a handle that is opened at a node's first read and released with the node.
	 */
	bool immutable;
	_Atomic uint64_t init_unique; /* the kernel's number for its INIT request */
	bool initialized;	      /* INIT has been handled */

	/*
	 * The runtime's one call into the tree, set by fs/daemon. It brings the nodes below `root`
	 * up to date with the keyspace, and may block only if `wait` is set.
	 */
	void (*catch_up)(struct node *root, bool wait);

	struct fs_mutex *mutex;				 /* runtime/fs_lock.h */
	struct workers *workers;			 /* runtime/workers.h */
	struct request_counts *request_counts;		 /* runtime/request_counts.h */
	struct pendings *pendings;			 /* runtime/pending_request.h */
	struct gate *gate;				 /* runtime/backlog_gate.h */
	struct syncer *syncer;				 /* runtime/syncer.h */
	struct jobs *jobs;				 /* runtime/jobs.h */
	struct notifier *notifier;			 /* runtime/invalidation.h */
	struct inotify_queue *inotify;			 /* runtime/inotify_queue.h */
	struct scheduler *scheduler;			 /* runtime/scheduler.h */
	struct trimmer *trimmer;			 /* runtime/heap_trim.h */
	struct authors *authors;			 /* runtime/authors.h */
	struct last_error *last_error;			 /* runtime/last_error.h */
	struct file_ids *file_ids;			 /* tree/file_id.h */
	struct virtual_directories *virtual_directories; /* virtual/virtual.h */
	struct waiting_readers *waiting_readers;	 /* virtual/stream_reader.h */
	struct txn_registry *txns;			 /* txn/registry.h */
	struct entries *entries;			 /* entries/entries.h */
	struct handlers *handlers;			 /* handlers/handlers.h */
};

/* Only these users may use the commands, and the @ entries that --share-history does not open. */
static inline bool fs_is_owner_or_root(const struct fs *fs, uid_t uid)
{
	return uid == 0 || uid == fs->uid;
}
