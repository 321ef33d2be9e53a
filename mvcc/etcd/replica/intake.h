/*
 * The ways in which the cluster's keys enter the replica. One thread calls at a time. A failure
 * may leave rows for replica_abandon.
 */
#pragma once

#include "mvcc/etcd/replica/binding.h"
#include "mvcc/view.h"

struct intake {
	struct binding *binding;
	struct rpc_client *client;
	struct view *live;
	bool sides_denied; /* the role may not read side keys, so files have default attributes */
	bool first_fill;   /* nobody knows when the revisions that arrive now were made */
	/* The uid that a row was written for, if that was through this mount; else AUTHOR_UNKNOWN.
	 */
	uint32_t (*author_of)(struct intake *intake, const struct record *record);
};

/* Blocks. Applies a watch's events, revision by revision, and skips those that the replica has. */
enum error intake_events(struct intake *intake, Etcd__Event *const *events, size_t count);

/* Applies a successful transaction as the next revision. ERR_UNSUPPORTED unless it only puts. */
enum error intake_own(struct intake *intake, const Etcd__TxnRequest *request);

/* Blocks. Brings the replica to `revision` by reading every key. Those in between stay absent. */
enum error intake_snapshot(struct intake *intake, int64_t revision);
