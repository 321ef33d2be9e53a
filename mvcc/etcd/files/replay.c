/*
 * An entry is logged before it is judged, so some make no change: etcd refuses them for an alarm,
 * for the sender's rights, or for what the keyspace holds. The last are judged in replay_keys.c.
 */
#include "mvcc/etcd/files/replay.h"

#include <inttypes.h>

#include "mvcc/etcd/files/raft_request.h"
#include "mvcc/etcd/files/replay_keys.h"
#include "mvcc/etcd/files/roles.h"
#include "mvcc/etcd/schema/messages.h"
#include "mvcc/replica.h"

struct replay {
	const struct member *member;
	const struct snapshot_job *job;
	struct log_summary *summary;
	struct replay_target target;
	struct roles roles;
	struct ordered_map no_space; /* of bool: the IDs of the members that raised each alarm */
	struct ordered_map corrupt;
	uint64_t index; /* of the last entry that has had its effect */
	const Member__Request *request;
};

static enum error set_alarm(struct replay *replay, Member__Alarm__Type type, uint64_t member_id,
			    bool active)
{
	if (type != MEMBER__ALARM__TYPE__NOSPACE && type != MEMBER__ALARM__TYPE__CORRUPT)
		return OK;
	struct ordered_map *raised =
		type == MEMBER__ALARM__TYPE__NOSPACE ? &replay->no_space : &replay->corrupt;
	const struct bytes key = bytes_of(&member_id, sizeof member_id);
	if (active)
		return ordered_map_add(raised, key) != NULL ? OK : ERR_NO_MEMORY;
	void *alarm = ordered_map_find(raised, key);
	if (alarm != NULL)
		ordered_map_remove(raised, alarm);
	return OK;
}

static enum error load_alarm(void *replay, struct bytes key, struct bytes value)
{
	(void)value;
	Member__Alarm *alarm = member__alarm__unpack(NULL, key.size, key.data);
	if (alarm == NULL)
		return fail(ERR_CORRUPT, "it is damaged: an alarm does not decode");
	const enum error error = set_alarm(replay, alarm->type, alarm->member_id, true);
	member__alarm__free_unpacked(alarm, NULL);
	return error;
}

static bool may_read(const struct replay *replay, struct key_range range)
{
	return roles_permit(&replay->roles, replay->request, MEMBER__PERMISSION__TYPE__READ, range);
}

static bool may_write(const struct replay *replay, struct key_range range)
{
	return roles_permit(&replay->roles, replay->request, MEMBER__PERMISSION__TYPE__WRITE,
			    range);
}

struct lease_check {
	const struct replay *replay;
	bool allowed;
};

static void check_leased_key(void *context, struct bytes key)
{
	struct lease_check *check = context;
	check->allowed &= may_write(check->replay, (struct key_range){.key = key});
}

/* Using or revoking a lease takes the right to write all of its keys. */
static enum error may_use_lease(const struct replay *replay, int64_t id, bool *allowed)
{
	struct lease_check check = {replay, true};
	struct lease_info info;
	const enum error error =
		id != 0 && replay->roles.enforced
			? lease_describe(replay->target.mvcc, id, &info, check_leased_key, &check)
			: OK;
	*allowed = check.allowed;
	return error == ERR_NOT_FOUND ? OK : error;
}

static bool may_delete(const struct replay *replay, const Etcd__DeleteRequest *delete)
{
	const struct key_range range = key_range_of(delete->key, delete->range_end);
	return may_write(replay, range) && (!delete->prev_kv || may_read(replay, range));
}

/* etcd drops the reads of a transaction that it replays, and does not look into a nested one. */
static bool may_run_branch(const struct replay *replay, Etcd__Request *const *branch, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const Etcd__PutRequest *put = branch[i]->put;
		if (put != NULL &&
		    (replay->no_space.count > 0 ||
		     !may_write(replay, (struct key_range){.key = bytes_of_binary(put->key)})))
			return false;
		if (branch[i]->delete_range != NULL && !may_delete(replay, branch[i]->delete_range))
			return false;
	}
	return true;
}

static enum error apply_txn(struct replay *replay, Etcd__TxnRequest *txn)
{
	for (size_t i = 0; i < txn->n_compare; i++)
		if (!may_read(replay,
			      key_range_of(txn->compare[i]->key, txn->compare[i]->range_end)))
			return OK;
	if (!may_run_branch(replay, txn->success, txn->n_success) ||
	    !may_run_branch(replay, txn->failure, txn->n_failure))
		return OK;
	return replay_operation(&replay->target, &(Etcd__Request){.txn = txn});
}

static enum error apply_put(struct replay *replay, Etcd__PutRequest *put)
{
	const struct key_range key = {.key = bytes_of_binary(put->key)};
	bool allowed;
	TRY(may_use_lease(replay, put->lease, &allowed));
	if (!allowed || replay->no_space.count > 0 || !may_write(replay, key) ||
	    (put->prev_kv && !may_read(replay, key)))
		return OK;
	return replay_operation(&replay->target, &(Etcd__Request){.put = put});
}

static enum error apply_delete(struct replay *replay, Etcd__DeleteRequest *delete)
{
	if (!may_delete(replay, delete))
		return OK;
	return replay_operation(&replay->target, &(Etcd__Request){.delete_range = delete});
}

static enum error apply_grant(struct replay *replay, const Etcd__GrantRequest *grant)
{
	if (replay->no_space.count > 0 || grant->id == 0)
		return OK;
	const enum error error = replica_add_lease(replay->target.mvcc, grant->id, grant->ttl);
	return error == ERR_EXISTS || error == ERR_RANGE ? OK : error;
}

static enum error apply_revoke(struct replay *replay, int64_t id)
{
	bool allowed;
	TRY(may_use_lease(replay, id, &allowed));
	return allowed ? replay_revoke(&replay->target, id) : OK;
}

static enum error apply_compaction(struct mvcc *mvcc, int64_t revision)
{
	if (revision <= mvcc_compact_revision(mvcc) || revision > mvcc_revision(mvcc))
		return OK;
	return replica_compact(mvcc, revision);
}

static enum error apply_request(struct replay *replay, const Member__Request *request)
{
	replay->request = request;
	TRY(roles_apply(&replay->roles, request));
	if (request->kind_case == MEMBER__REQUEST__KIND_ALARM &&
	    request->alarm->action != MEMBER__ALARM_REQUEST__ACTION__GET)
		return set_alarm(replay, request->alarm->type, request->alarm->member_id,
				 request->alarm->action == MEMBER__ALARM_REQUEST__ACTION__ACTIVATE);
	if (replay->corrupt.count > 0)
		return OK;
	switch (request->kind_case) {
	case MEMBER__REQUEST__KIND_PUT:
		return apply_put(replay, request->put);
	case MEMBER__REQUEST__KIND_DELETE_RANGE:
		return apply_delete(replay, request->delete_range);
	case MEMBER__REQUEST__KIND_TXN:
		return apply_txn(replay, request->txn);
	case MEMBER__REQUEST__KIND_COMPACTION:
		return apply_compaction(replay->target.mvcc, request->compaction->revision);
	case MEMBER__REQUEST__KIND_LEASE_GRANT:
		return apply_grant(replay, request->lease_grant);
	case MEMBER__REQUEST__KIND_LEASE_REVOKE:
		return apply_revoke(replay, request->lease_revoke->id);
	case MEMBER__REQUEST__KIND__NOT_SET:
		return fail(ERR_FORMAT, "it is a request of a newer etcd than revfs knows");
	default:
		return OK;
	}
}

static enum error apply_entry(struct replay *replay, const Member__Entry *entry)
{
	if (entry->type != MEMBER__ENTRY__TYPE__REQUEST || entry->data.len == 0)
		return OK;
	Member__Request *request;
	TRY(raft_request_decode(entry, &request));
	enum error error = apply_request(replay, request);
	member__request__free_unpacked(request, NULL);
	if (error == ERR_INVALID)
		error = fail(ERR_CORRUPT, "it is damaged: %s", error_message(error));
	return error_context(error, "entry %" PRIu64 " of its write-ahead log", entry->index);
}

static enum error take_entry(void *context, const Member__Entry *entry, bool replaced)
{
	struct replay *replay = context;
	struct log_summary *summary = replay->summary;
	if (replaced || entry->index <= replay->index)
		return OK;
	TRY(snapshot_job_check(replay->job));
	if (entry->index != replay->index + 1)
		return fail(ERR_CORRUPT,
			    "its write-ahead log lacks entries %" PRIu64 " to %" PRIu64
			    ", which its db does not have either",
			    replay->index + 1, entry->index - 1);
	replay->index++;
	summary->entries++;
	TRY(apply_entry(replay, entry));
	if (entry->index > replay->member->log.commit)
		summary->uncommitted++;
	else
		summary->certain_revision = mvcc_revision(replay->target.mvcc);
	return OK;
}

static enum error replay_entries(struct replay *replay)
{
	const struct raft_log *log = &replay->member->log;
	TRY(roles_load(&replay->roles, replay->member));
	TRY(member_walk(replay->member, "alarm", load_alarm, replay));
	if (log->last_index > replay->index)
		TRY(raft_log_each(log, take_entry, replay));
	if (log->commit > replay->index)
		return fail(ERR_CORRUPT,
			    "its write-ahead log lacks entries %" PRIu64 " to %" PRIu64
			    ", which it says were committed",
			    replay->index + 1, log->commit);
	return OK;
}

enum error replay_log(const struct member *member, struct mvcc *mvcc, struct sides *sides,
		      const struct snapshot_job *job, struct log_summary *summary)
{
	struct replay replay = {.member = member,
				.job = job,
				.summary = summary,
				.target = {mvcc, sides},
				.no_space = ORDERED_MAP_OF(bool),
				.corrupt = ORDERED_MAP_OF(bool),
				.index = member->applied_index};
	*summary = (struct log_summary){.was_read = true,
					.torn = member->log.end.torn,
					.certain_revision = mvcc_revision(mvcc)};
	const enum error error = replay_entries(&replay);
	roles_free(&replay.roles);
	ordered_map_free(&replay.no_space, NULL);
	ordered_map_free(&replay.corrupt, NULL);
	return member_blame_log(member, error);
}
