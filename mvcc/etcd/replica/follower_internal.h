/* What the follower's thread, in follower_loop.c, shares with the calls in follower.c. */
#pragma once

#include "mvcc/etcd/replica/feed.h"
#include "mvcc/etcd/replica/follower.h"
#include "mvcc/etcd/replica/remote_authors.h"

struct follower {
	struct ingest ingest;
	struct dialer *dialer;
	pthread_t thread;
	bool running;
	bool needs_size_limit; /* it has yet to be found behind a proxy */

	/* These are the thread's own. */
	struct feed feed;
	bool watching;
	int64_t heard_at; /* when the watch last delivered, or was known to be current */
	int64_t probed; /* what the latest probe found, if the watch has been quiet since; else 0 */
	int64_t quiet_through; /* the watch had nothing more to bring up to this revision */
	bool is_costly;	       /* the member is reading a backlog, or every key, for us */
	unsigned setbacks;     /* how often in a row that has failed with nothing gained */
	unsigned overtaken;    /* how often in a row a compaction has ended a read of every key */

	pthread_mutex_t append_lock; /* held while revisions are appended; guards `ingest` */
	struct remote_authors remote_authors; /* and this */
	pthread_mutex_t lock;		      /* guards the fields below */
	pthread_cond_t advanced;
	LIST_HEAD(, pending_write) pending_writes;
	struct follower_health health;
	int64_t confirmed_at; /* on the steady clock */
	/*
	 * At the replica's revision `held`, its keys were found to be the cluster's at
	 * `revision`.
	 */
	struct {
		int64_t held;
		int64_t revision;
	} checked;
};

static inline struct mvcc *mvcc_of(const struct follower *follower)
{
	return follower->ingest.origin->mvcc;
}

/* Records that a member has reached `revision`, and whether the replica has all of that. */
void follower_report_progress(struct follower *follower, int64_t revision, bool current);

/* Releases `append_lock`. After a failure, first deletes the rows that were left staged. */
enum error follower_end_append(struct follower *follower, enum error error);

/* Blocks. Whether the replica's keys are no older than `revision`. */
enum error follower_has_state(struct follower *follower, struct rpc_client *client,
			      int64_t revision, int64_t timeout_ms, bool *has);

/* Blocks until the replica has caught up. Call it before the thread starts. */
enum error follower_fill(struct follower *follower);

/* The thread. */
void *follower_run(void *context);

/* `reason` is the failure that ends the watch, or OK. */
void follower_close_watch(struct follower *follower, enum error reason);
