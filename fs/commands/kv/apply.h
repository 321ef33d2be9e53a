/*
 * etcd's Txn request, including its reads, on top of a keyspace that only compares, puts and
 * deletes.
 */
#pragma once

#include "fs/commands/kv/wire.h"
#include "fs/runtime/node.h"
#include "fs/virtual/stream.h"
#include "mvcc/view.h"

/* One request of the branch that was taken, with what answering it will need. */
struct kv_step {
	const Etcd__Request *request;
	struct operation operation; /* of a put or a delete */
	struct row existing;	    /* the row whose value or lease a put keeps, if any */
	struct view *past;	    /* for a get at its own revision, or for a large put */
};

/* Zero it, then set `request`, which it owns. */
struct kv_txn {
	Etcd__TxnRequest *request;
	struct outcome outcome;
	struct kv_step *steps;
	size_t step_count;
	/*
	 * A transaction's view at `outcome.base`, without the steps applied. NULL if no step reads.
	 */
	struct view *view;
};

/* Applies all of the request or none, and may block. It does not wait for the disk. */
enum error kv_txn_apply(struct fs *fs, struct caller *caller, struct kv_txn *txn);
void kv_txn_free(struct kv_txn *txn);

/* Whether the answer to a request depends on the keys as they are at its place in the branch. */
bool kv_request_reads(const Etcd__Request *request);

/* The answers to an applied transaction. It takes over `*txn`, unless it fails. */
enum error kv_responses_open(struct mvcc *mvcc, const struct kv_txn *txn, struct stream **stream);

/* The events that `request` asks for, from its start revision on. It takes over `request` too. */
enum error kv_events_open(struct mvcc *mvcc, Etcd__WatchRequest__Create *request,
			  struct stream **stream);

/* Refuses a bad key, and a range that a replica with a prefix could answer only in part. */
enum error kv_check_readable(const struct fs *fs, struct key_range range);

/* ERR_READ_ONLY on a mount that is. */
enum error kv_check_writable(const struct fs *fs);
