/*
 * Sends a change to the cluster and waits for it to come back through the watch.
 *
 * 1. A transaction is sent again only when it is certain that no earlier copy was applied, and that
 *    none will be.
 * 2. Each transaction compares the revision of FENCE_KEY. When an answer is lost, putting that key
 *    ensures that the lost copy can no longer apply. The history up to that put then shows whether
 *    it did.
 * 3. Another client could have made the same rows. So the transaction also puts a value of its own,
 *    its receipt, in RECEIPT_KEY, which shows whose revision it was.
 * 4. Where history leaves a doubt, the caller is told so and nothing is sent again.
 */
#include <inttypes.h>
#include <stdio.h>

#include "mvcc/etcd/replica/cluster_session.h"
#include "mvcc/etcd/replica/txn_plan.h"
#include "mvcc/etcd/schema/side_key.h"
#include "mvcc/history.h"
#include "store/base/clock.h"

/* A proposal that was on its way to a lost leader is never answered, so do not wait it out. */
#define FIRST_ATTEMPT_MS 1000

/* The cluster has the change by then, so its way to the replica is worth a little more time. */
#define GRACE_MS 400

#define CANDIDATES_MAX 64

struct writer {
	struct session session;
	const struct change *change;
	struct outcome *outcome;
	enum plan_style style;
	int64_t attempt_timeout_ms;
	bool was_denied;
	bool has_caught_up;
	bool decided;
	struct plan plan;
};

static void raise_fence_seen(struct cluster *cluster, int64_t revision)
{
	int64_t seen = atomic_load(&cluster->fence_seen);
	while (seen < revision &&
	       !atomic_compare_exchange_weak(&cluster->fence_seen, &seen, revision))
		continue;
}

static enum error put_fence(struct session *session, int64_t *revision)
{
	Etcd__PutRequest request = ETCD__PUT_REQUEST__INIT;
	request.key = binary_of_bytes(BYTES(FENCE_KEY));
	const struct rpc_call call = {
		.method = METHOD_PUT,
		.request = &request.base,
		.reply_type = &etcd__put_response__descriptor,
		.repeatable = true,
	};
	Etcd__PutResponse *reply = NULL;
	TRY(session_call(session, call, (void **)&reply));
	*revision = reply->header->revision;
	rpc_free(reply);
	raise_fence_seen(session->cluster, *revision);
	return OK;
}

/* Keeps a write that was given up on from landing on top of a later one. */
static enum error put_fence_if_needed(struct session *session)
{
	struct cluster *cluster = session->cluster;
	const uint64_t given_up = atomic_load(&cluster->given_up);
	if (atomic_load(&cluster->fenced_off) == given_up)
		return OK;
	int64_t revision = 0;
	const enum error error = put_fence(session, &revision);
	if (error == OK || error == ERR_DENIED)
		atomic_store(&cluster->fenced_off, given_up);
	return error == ERR_UNAVAILABLE ? error : OK;
}

static enum error await_state(struct session *session, int64_t revision)
{
	return follower_await_state(session->cluster->follower, session->client, revision,
				    session_deadline(session));
}

/* The revisions that hold a row such as the lost transaction would have made. */
struct candidates {
	const struct writer *writer;
	int64_t revisions[CANDIDATES_MAX];
	size_t count;
};

static bool could_be_ours(const struct writer *writer, const struct record *record)
{
	if (writer->plan.puts > 0)
		return pending_write_matches(&writer->plan.pending, record);
	for (size_t i = 0; record->tombstone && i < writer->change->operation_count; i++)
		if (key_range_holds(writer->change->operations[i].range, record->key))
			return true;
	return false;
}

static bool add_candidate(void *context, const struct record *record)
{
	struct candidates *found = context;
	if (could_be_ours(found->writer, record) &&
	    (found->count == 0 || found->revisions[found->count - 1] != record->at.main))
		found->revisions[found->count++] = record->at.main;
	return found->count < CANDIDATES_MAX;
}

/* Whether `key` has `value` at `revision`, by the cluster's own history. */
static enum error had_value(struct session *session, struct bytes key, struct bytes value,
			    int64_t revision, bool *had)
{
	Etcd__RangeRequest request = range_request_of((struct key_range){.key = key});
	request.revision = revision;
	Etcd__RangeResponse *reply = NULL;
	TRY(rpc_range(session->client, &request, session_time_left(session), &reply));
	*had = reply->n_kvs > 0 && reply->kvs[0]->mod_revision == revision &&
	       bytes_equal(bytes_of_binary(reply->kvs[0]->value), value);
	rpc_free(reply);
	return OK;
}

/* Under a prefix, a key that was put and deleted again may still be on its way to the replica. */
static enum error rule_out_unseen_put(struct writer *writer, int64_t fence)
{
	const struct pending_write *pending = &writer->plan.pending;
	const int64_t held = mvcc_revision(writer->session.cluster->origin.mvcc);
	const int64_t sent_after = writer->session.health.cluster_revision;
	bool had = false;
	for (int64_t at = (held > sent_after ? held : sent_after) + 1; at < fence && !had; at++)
		TRY(had_value(&writer->session, pending->range.key, pending->value, at, &had));
	return had ? ERR_CONFLICT : OK;
}

/* Finds the revision up to `last` that the transaction made, or 0. ERR_CONFLICT for a doubt. */
static enum error find_in_replica(struct writer *writer, int64_t base, int64_t last,
				  int64_t *revision)
{
	struct session *session = &writer->session;
	struct mvcc *mvcc = session->cluster->origin.mvcc;
	const struct plan *plan = &writer->plan;
	const int64_t held = mvcc_revision(mvcc);
	struct candidates found = {.writer = writer};
	TRY(history_follow(mvcc, &(struct revision){base + 1, 0}, held < last ? held : last,
			   add_candidate, &found));

	*revision = 0;
	for (size_t i = 0; i < found.count && *revision == 0; i++) {
		bool ours = plan->idempotent;
		if (plan->pending.receipt.size > 0)
			TRY(had_value(session, BYTES(RECEIPT_KEY), plan->pending.receipt,
				      found.revisions[i], &ours));
		else if (!ours)
			return ERR_CONFLICT;
		if (ours)
			*revision = found.revisions[i];
	}
	return *revision == 0 && found.count == CANDIDATES_MAX ? ERR_CONFLICT : OK;
}

/* Finds the revision that the lost transaction made, or 0 if it made none and never will. */
static enum error find_lost(struct writer *writer, int64_t base, int64_t *revision)
{
	int64_t fence = 0;
	TRY(put_fence(&writer->session, &fence));
	TRY(await_state(&writer->session, fence));
	if (writer->plan.puts > 0)
		TRY(rule_out_unseen_put(writer, fence));
	return find_in_replica(writer, base, fence, revision);
}

static enum error handle_lost_answer(struct writer *writer, int64_t base)
{
	if (!writer->plan.guarded)
		return ERR_INTERRUPTED;
	int64_t revision = 0;
	const enum error error = find_lost(writer, base, &revision);
	if (error == ERR_CONFLICT)
		return fail(ERR_INTERRUPTED, "etcd's answer was lost, and a like change was made");
	if (error != OK) {
		atomic_fetch_add(&writer->session.cluster->given_up, 1);
		return fail(ERR_INTERRUPTED, "%s", error_message(error));
	}
	writer->attempt_timeout_ms *= 2;
	writer->decided = revision != 0;
	*writer->outcome = (struct outcome){true, revision - 1, revision};
	return OK;
}

static enum error handle_reply(struct writer *writer, const Etcd__TxnResponse *reply)
{
	struct session *session = &writer->session;
	struct cluster *cluster = session->cluster;
	const int64_t revision = reply->header->revision;
	if (!reply->succeeded && plan_was_outdated(&writer->plan, reply)) {
		raise_fence_seen(cluster, revision);
		return await_state(session, revision);
	}
	if (writer->was_denied)
		atomic_store(&cluster->guards_denied, true);
	writer->decided = true;
	if (plan_changed_keys(writer->change, reply)) {
		*writer->outcome = (struct outcome){reply->succeeded, revision - 1, revision};
		if (reply->succeeded)
			follower_offer(cluster->follower, &writer->plan.request, revision);
		return error_context(follower_await(cluster->follower, revision,
						    session_deadline(session) + GRACE_MS),
				     "etcd made the change");
	}
	TRY(await_state(session, revision));
	const int64_t held = mvcc_revision(cluster->origin.mvcc);
	const int64_t seen = held < revision ? held : revision;
	*writer->outcome = (struct outcome){reply->succeeded, seen, seen};
	return OK;
}

/* History does not tell which branch ran, so a transaction with two leaves a doubt. */
static enum error find_refused(struct writer *writer, int64_t base, int64_t *revision)
{
	TRY(session_catch_up(&writer->session));
	TRY(find_in_replica(writer, base, REVISION_MAX, revision));
	const bool was_made = *revision != 0 || atomic_load(&writer->plan.pending.revision) != 0;
	return was_made && writer->change->otherwise_count > 0 ? ERR_CONFLICT : OK;
}

/* The requests that are under way as the cluster fills up are refused, and yet applied. */
static enum error handle_no_space(struct writer *writer, int64_t base)
{
	const struct plan *plan = &writer->plan;
	char refusal[MESSAGE_SIZE];
	(void)snprintf(refusal, sizeof refusal, "%s", error_message(ERR_NO_SPACE));
	int64_t revision = 0;
	if (find_refused(writer, base, &revision) != OK)
		return fail(ERR_INTERRUPTED, "%s", refusal);
	writer->decided = revision != 0;
	*writer->outcome = (struct outcome){true, revision - 1, revision};
	/* Without its receipt, a delete needs no space. */
	writer->style = PLAN_NO_RECEIPT;
	const bool can_shrink = plan->pending.receipt.size > 0 && plan->guarded && plan->puts == 0;
	return writer->decided || can_shrink ? OK : fail(ERR_NO_SPACE, "%s", refusal);
}

/* OK if the refusal may be due to what the plan added, and the next attempt will add less. */
static enum error handle_refusal(struct writer *writer, enum error error)
{
	const struct plan *plan = &writer->plan;
	const bool over_limit = error == ERR_CROSS_DEVICE || error == ERR_FILE_TOO_BIG;
	const bool has_receipt = plan->pending.receipt.size > 0;
	if ((plan->guarded || has_receipt) &&
	    (over_limit || error == ERR_DENIED || error == ERR_INVALID)) {
		writer->was_denied = error == ERR_DENIED;
		writer->style = PLAN_BARE;
		return OK;
	}
	if (error == ERR_DENIED && plan->has_identity_sides) {
		writer->style = PLAN_NO_IDENTITY;
		return OK;
	}
	if (error == ERR_NOT_FOUND && plan->trusts_replica && !writer->has_caught_up) {
		writer->has_caught_up = true;
		return session_catch_up(&writer->session);
	}
	return error;
}

static enum error send_plan(struct writer *writer, int64_t base)
{
	const struct change *change = writer->change;
	const struct rpc_call call = {
		.method = METHOD_TXN,
		.request = &writer->plan.request.base,
		.reply_type = &etcd__txn_response__descriptor,
		.repeatable = change->operation_count + change->otherwise_count == 0,
		.attempt_timeout_ms = writer->plan.guarded ? writer->attempt_timeout_ms : 0,
	};
	Etcd__TxnResponse *reply = NULL;
	enum error error = session_call(&writer->session, call, (void **)&reply);
	if (error == ERR_INTERRUPTED)
		return handle_lost_answer(writer, base);
	if (error == ERR_NO_SPACE)
		return handle_no_space(writer, base);
	if (error != OK)
		return handle_refusal(writer, error);
	error = handle_reply(writer, reply);
	rpc_free(reply);
	return error;
}

static enum error attempt(struct writer *writer)
{
	struct cluster *cluster = writer->session.cluster;
	if (clock_steady_ms() >= session_deadline(&writer->session))
		return fail(ERR_UNAVAILABLE,
			    "etcd did not take the change in time; it was not made");
	const int64_t base = mvcc_revision(cluster->origin.mvcc);
	const struct plan_input input = {
		.change = writer->change,
		.origin = &cluster->origin,
		.live = cluster->live,
		.style = writer->style,
		.host = bytes_of_string(cluster->host),
		.mount_number = cluster->mount_number,
		.fence_seen = atomic_load(&cluster->fence_seen),
		.request_size_max = writer->session.health.request_size_max,
	};
	enum error error = plan_make(&writer->plan, &input);
	if (error == OK) {
		follower_add_pending(cluster->follower, &writer->plan.pending);
		error = send_plan(writer, base);
		follower_remove_pending(cluster->follower, &writer->plan.pending);
	}
	/* A rename of more than fits in one request still works as a copy, file by file. */
	if (error == ERR_FILE_TOO_BIG && writer->plan.puts > 1 && writer->plan.deletes > 0)
		error = fail(ERR_CROSS_DEVICE, "%s", error_message(error));
	plan_free(&writer->plan);
	return error;
}

enum error upstream_apply(struct upstream *upstream, const struct change *change,
			  struct outcome *outcome)
{
	struct writer writer = {
		.change = change, .outcome = outcome, .attempt_timeout_ms = FIRST_ATTEMPT_MS};
	const bool writes = change->operation_count + change->otherwise_count > 0;
	TRY(session_begin(&writer.session, upstream, writes ? SESSION_WRITES : SESSION_READS));
	struct cluster *cluster = writer.session.cluster;
	writer.style = atomic_load(&cluster->guards_denied) ? PLAN_BARE : PLAN_GUARDED;
	enum error error = writes ? put_fence_if_needed(&writer.session) : OK;
	while (error == OK && !writer.decided)
		error = attempt(&writer);
	TRY(session_end(&writer.session, error));
	for (size_t i = 0; outcome->succeeded && i < change->unversioned_count; i++)
		TRY(unversioned_write(cluster->origin.mvcc, &change->unversioned[i]));
	return OK;
}
