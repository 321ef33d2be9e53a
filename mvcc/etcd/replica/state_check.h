/*
 * Whether a replica has the cluster's present keys, where no event may ever say so. etcd 3.4
 * answers a request for progress ahead of the events, and a proxy does not answer it.
 */
#pragma once

#include "mvcc/etcd/replica/origin.h"
#include "mvcc/view.h"

struct state_check {
	struct origin *origin;
	struct view *live;
	struct rpc_client *client;
	int64_t timeout_ms; /* for each call */
	int64_t base;	    /* a revision of the cluster whose keys the replica has */
};

/* Blocks. Gives the cluster's revision if the followed keys are as they were at `base`, else 0. */
enum error state_check_run(const struct state_check *check, int64_t *revision);
