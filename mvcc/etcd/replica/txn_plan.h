/*
 * A change as an etcd transaction: its own operations, their side keys, and guards. A guard is a
 * compare that revfs adds. upstream_apply.c explains the fence and the receipt.
 */
#pragma once

#include "mvcc/etcd/replica/follower.h"
#include "mvcc/view.h"

/* Each step down gives something up, to fit the cluster's limits or a narrow role. */
enum plan_style {
	PLAN_GUARDED,	  /* with the fence, a receipt, and checks on kept leases */
	PLAN_NO_RECEIPT,  /* for deletes, when the cluster has no room for a put */
	PLAN_BARE,	  /* the change and its side keys alone */
	PLAN_NO_IDENTITY, /* also without the side keys that only keep a renamed file's identity */
};

struct plan_input {
	const struct change *change;
	const struct origin *origin;
	struct view *live;
	enum plan_style style;
	struct bytes host;
	uint64_t mount_number; /* random */
	int64_t fence_seen;    /* the transaction does nothing if the fence was put after this */
	uint64_t request_size_max;
};

struct plan {
	Etcd__TxnRequest request;
	bool guarded;	  /* once the fence has been put, it can no longer apply */
	bool conditional; /* the change has compares of its own */
	bool idempotent;  /* if another client makes the same change, this one is as good as made */
	bool has_identity_sides;
	bool trusts_replica;	      /* it fails with ERR_NOT_FOUND if a key has gone meanwhile */
	struct pending_write pending; /* for a row of its `operations` */
	size_t puts;
	size_t deletes;
	struct buffer allocations;
};

/* The plan borrows from the change. Free it even on failure. */
enum error plan_make(struct plan *plan, const struct plan_input *input);
void plan_free(struct plan *plan);

/*
 * For a reply whose compares failed: whether one of the plan's own guards did, so that the change
 * has not been judged yet.
 */
bool plan_was_outdated(const struct plan *plan, const Etcd__TxnResponse *reply);

/* Whether the reply's revision changed a key that the replica follows. */
bool plan_changed_keys(const struct change *change, const Etcd__TxnResponse *reply);
