/*
 * What the replica holds decides which side keys to remove and which lease to keep. If it is
 * behind, a side key that stays reads as if the put had been raw, and a guard catches the lease.
 * The change's own operations come first, so that they keep etcd's numbers within the revision.
 */
#include "mvcc/etcd/replica/txn_plan.h"

#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/etcd/schema/receipt.h"
#include "mvcc/etcd/schema/side_key.h"

struct branch {
	Etcd__Request **requests;
	size_t *count; /* starts past the change's own operations */
};

struct planner {
	struct plan *plan;
	const struct plan_input *input;
	struct row before;
	uint64_t size;
	bool changes_keys; /* the branch does, unless the replica is behind */
};

/* Hands `memory` to the plan. NULL, with `memory` freed, if that fails. */
static void *keep(struct plan *plan, void *memory)
{
	if (memory == NULL)
		return NULL;
	buffer_append(&plan->allocations, bytes_of((const void *)&memory, sizeof memory));
	if (!plan->allocations.failed)
		return memory;
	free(memory);
	return NULL;
}

/* Hands over the bytes of a buffer that `filled` was the outcome of filling. */
static enum error keep_buffer(struct plan *plan, struct buffer *buffer, enum error filled)
{
	if (buffer->data != NULL && keep(plan, buffer->data) == NULL)
		return ERR_NO_MEMORY;
	return filled != OK ? filled : buffer_status(buffer);
}

void plan_free(struct plan *plan)
{
	void **allocations = (void **)(void *)plan->allocations.data;
	for (size_t i = 0; i < plan->allocations.size / sizeof *allocations; i++)
		free(allocations[i]);
	buffer_free(&plan->allocations);
}

/* A request with room for whichever kind it turns out to be. */
struct slot {
	Etcd__Request request;
	union {
		Etcd__RangeRequest range;
		Etcd__PutRequest put;
		Etcd__DeleteRequest delete_range;
	};
};

static struct slot *new_slot(struct plan *plan, Etcd__Request **place)
{
	struct slot *slot = keep(plan, malloc(sizeof *slot));
	if (slot != NULL) {
		etcd__request__init(&slot->request);
		*place = &slot->request;
	}
	return slot;
}

static enum error set_put(struct plan *plan, Etcd__Request **place, struct bytes key,
			  struct bytes value, int64_t lease)
{
	struct slot *slot = new_slot(plan, place);
	if (slot == NULL)
		return ERR_NO_MEMORY;
	etcd__put_request__init(&slot->put);
	slot->put.key = binary_of_bytes(key);
	slot->put.value = binary_of_bytes(value);
	slot->put.lease = lease;
	slot->request.put = &slot->put;
	return OK;
}

static enum error set_delete(struct plan *plan, Etcd__Request **place, struct key_range range)
{
	struct slot *slot = new_slot(plan, place);
	if (slot == NULL)
		return ERR_NO_MEMORY;
	etcd__delete_request__init(&slot->delete_range);
	/* To etcd the empty key is an error, and the lowest key is one zero byte. */
	const bool from_start = range.key.size == 0 && range.end.size > 0;
	slot->delete_range.key = binary_of_bytes(from_start ? BYTES("\0") : range.key);
	slot->delete_range.range_end = binary_of_bytes(range.end);
	slot->request.delete_range = &slot->delete_range;
	return OK;
}

static enum error add_compare(struct plan *plan, const struct compare *compare)
{
	static const struct {
		Etcd__Compare__Target target;
		Etcd__Compare__OperandCase operand;
	} targets[] = {
		[COMPARE_VERSION] = {ETCD__COMPARE__TARGET__VERSION,
				     ETCD__COMPARE__OPERAND_VERSION},
		[COMPARE_CREATE] = {ETCD__COMPARE__TARGET__CREATE,
				    ETCD__COMPARE__OPERAND_CREATE_REVISION},
		[COMPARE_MOD] = {ETCD__COMPARE__TARGET__MOD, ETCD__COMPARE__OPERAND_MOD_REVISION},
		[COMPARE_VALUE] = {ETCD__COMPARE__TARGET__VALUE, ETCD__COMPARE__OPERAND_VALUE},
		[COMPARE_LEASE] = {ETCD__COMPARE__TARGET__LEASE, ETCD__COMPARE__OPERAND_LEASE},
	};
	static const Etcd__Compare__Result results[] = {
		[COMPARE_EQUAL] = ETCD__COMPARE__RESULT__EQUAL,
		[COMPARE_GREATER] = ETCD__COMPARE__RESULT__GREATER,
		[COMPARE_LESS] = ETCD__COMPARE__RESULT__LESS,
		[COMPARE_NOT_EQUAL] = ETCD__COMPARE__RESULT__NOT_EQUAL,
	};
	Etcd__Compare *out = keep(plan, malloc(sizeof *out));
	if (out == NULL)
		return ERR_NO_MEMORY;
	etcd__compare__init(out);
	const struct key_range range = compare->range;
	const bool from_start = range.key.size == 0 && range.end.size > 0;
	out->key = binary_of_bytes(from_start ? BYTES("\0") : range.key);
	out->range_end = binary_of_bytes(range.end);
	out->result = results[compare->relation];
	out->target = targets[compare->target].target;
	out->operand_case = targets[compare->target].operand;
	if (compare->target == COMPARE_VALUE)
		out->value = binary_of_bytes(compare->value);
	else
		out->version = compare->number; /* the four numbers share their place */
	plan->request.compare[plan->request.n_compare++] = out;
	return OK;
}

/* A compare of the plan's own. Beside the change's, a read tells on failure which was the cause. */
static enum error add_guard(struct plan *plan, const struct compare *guard)
{
	TRY(add_compare(plan, guard));
	if (!plan->conditional)
		return OK;
	struct slot *slot = new_slot(plan, &plan->request.failure[plan->request.n_failure++]);
	if (slot == NULL)
		return ERR_NO_MEMORY;
	slot->range = range_request_of(guard->range);
	slot->range.keys_only = true;
	slot->request.range = &slot->range;
	return OK;
}

static enum error sides_of(struct plan *plan, struct key_range range, struct key_range *sides)
{
	struct buffer memory = {0};
	return keep_buffer(plan, &memory, side_key_range(range, &memory, sides));
}

static enum error delete_sides(struct plan *plan, struct branch branch, struct key_range range)
{
	TRY(sides_of(plan, range, &range));
	return set_delete(plan, &branch.requests[(*branch.count)++], range);
}

static enum error put_side(struct plan *plan, struct branch branch,
			   const struct operation *operation, int64_t lease)
{
	struct key_range side;
	TRY(sides_of(plan, (struct key_range){.key = operation->range.key}, &side));
	struct buffer value = {0};
	side_key_encode(&operation->attrs, &value);
	TRY(keep_buffer(plan, &value, OK));
	return set_put(plan, &branch.requests[(*branch.count)++], side.key, buffer_bytes(&value),
		       lease);
}

static enum error load_value(struct planner *planner, const struct operation *operation,
			     struct bytes *value)
{
	const uint64_t limit = planner->input->request_size_max;
	planner->size += operation->range.key.size + operation->value.size;
	if (planner->size > limit)
		return fail(ERR_FILE_TOO_BIG, "etcd takes no request over %" PRIu64 " bytes",
			    limit);
	*value = bytes_of(operation->value.data, operation->value.size);
	if (operation->value.blob == 0)
		return OK;
	struct buffer loaded = {0};
	struct store *store = mvcc_store(planner->input->origin->mvcc);
	TRY(keep_buffer(planner->plan, &loaded, value_load(store, &operation->value, &loaded)));
	*value = buffer_bytes(&loaded);
	return OK;
}

static enum error plan_put(struct planner *planner, struct branch branch, size_t index,
			   const struct operation *operation)
{
	struct plan *plan = planner->plan;
	const struct key_range key = {.key = operation->range.key};
	if (key_is_hidden(key.key))
		return fail(ERR_NOT_PERMITTED, "keys under " HIDDEN_PREFIX " are revfs's own");
	const enum error found = view_get(planner->input->live, key.key, &planner->before);
	if (found != OK && found != ERR_NOT_FOUND)
		return found;
	const struct record before = found == OK ? planner->before.record : (struct record){0};
	const int64_t lease = operation->keep_lease ? before.lease : operation->lease;
	struct bytes value;
	TRY(load_value(planner, operation, &value));
	TRY(set_put(plan, &branch.requests[index], key.key, value, lease));
	if (operation->keep_lease && plan->guarded) {
		TRY(add_guard(plan,
			      &(struct compare){key, COMPARE_LEASE, COMPARE_EQUAL, lease, {0}}));
	} else if (operation->keep_lease && found == OK) {
		branch.requests[index]->put->lease = 0;
		branch.requests[index]->put->ignore_lease = true;
		plan->trusts_replica = true;
	}

	enum side_need need = side_key_need(key.key, &operation->attrs);
	if (need == SIDE_IDENTITY && planner->input->style == PLAN_NO_IDENTITY)
		need = SIDE_NONE;
	plan->has_identity_sides |= need == SIDE_IDENTITY;
	planner->changes_keys = true;
	if (need != SIDE_NONE)
		return put_side(plan, branch, operation, lease);
	if (operation->attrs.mode != 0 && before.attrs.mode != 0)
		return delete_sides(plan, branch, key);
	return OK;
}

struct deleted_keys {
	bool any;
	bool have_sides;
};

static bool note_deleted_key(void *context, const struct record *record)
{
	struct deleted_keys *keys = context;
	*keys = (struct deleted_keys){true, record->attrs.mode != 0};
	return !keys->have_sides;
}

static enum error plan_delete(struct planner *planner, struct branch branch, size_t index,
			      struct key_range range)
{
	struct deleted_keys keys = {0};
	TRY(set_delete(planner->plan, &branch.requests[index], range));
	TRY(view_range(planner->input->live, range, 0, note_deleted_key, &keys, NULL));
	planner->changes_keys |= keys.any;
	return keys.have_sides ? delete_sides(planner->plan, branch, range) : OK;
}

static enum error make_receipt(struct plan *plan, const struct plan_input *input)
{
	const struct author author = input->change->author;
	struct receipt receipt = {
		.label = {.kind = ACTION_PROGRAM, .uid = author.uid, .login_uid = AUTHOR_UNKNOWN}};
	uint8_t program[ACTION_PROGRAM_MAX];
	if (author.action != NULL)
		receipt.action = input->mount_number +
				 action_describe(author.action, &receipt.label, program);
	receipt.label.host = input->host;
	struct buffer value = {0};
	TRY(keep_buffer(plan, &value, receipt_encode(&receipt, &value)));
	plan->pending.receipt = buffer_bytes(&value);
	return OK;
}

/* A branch that deletes nothing must not make a revision, and so goes without. */
static enum error add_receipt(struct planner *planner, struct branch branch)
{
	struct plan *plan = planner->plan;
	if (planner->input->style != PLAN_GUARDED || !planner->changes_keys)
		return OK;
	if (plan->pending.receipt.size == 0)
		TRY(make_receipt(plan, planner->input));
	return set_put(plan, &branch.requests[(*branch.count)++], BYTES(RECEIPT_KEY),
		       plan->pending.receipt, 0);
}

static bool is_followed(const struct origin *origin, const struct operation *operation)
{
	const struct key_range range = operation->range;
	if (!origin_has_prefix(origin))
		return true;
	if (!key_range_holds(origin->range, range.key))
		return false;
	return operation->kind == OPERATION_PUT || bytes_equal(origin->range.end, BYTES("\0")) ||
	       (!bytes_equal(range.end, BYTES("\0")) &&
		bytes_compare(range.end, origin->range.end) <= 0);
}

static enum error plan_branch(struct planner *planner, struct branch branch,
			      const struct operation *operations, size_t count)
{
	*branch.count += count;
	planner->size = 0;
	planner->changes_keys = false;
	for (size_t i = 0; i < count; i++) {
		if (!is_followed(planner->input->origin, &operations[i]))
			return fail(ERR_INVALID, "the key lies outside the prefix that this mount "
						 "follows; use etcdctl, or mount without --prefix");
		if (operations[i].kind == OPERATION_PUT)
			TRY(plan_put(planner, branch, i, &operations[i]));
		else
			TRY(plan_delete(planner, branch, i, operations[i].range));
	}
	return add_receipt(planner, branch);
}

/* A put always makes a row, so it is the better sign. */
static void describe_pending_write(struct plan *plan, const struct change *change)
{
	for (size_t i = 0; i < change->operation_count; i++) {
		const Etcd__PutRequest *put = plan->request.success[i]->put;
		if (put != NULL) {
			plan->pending.range = (struct key_range){.key = bytes_of_binary(put->key)};
			plan->pending.value = bytes_of_binary(put->value);
			return;
		}
	}
	plan->pending.tombstone = true;
	if (change->operation_count > 0)
		plan->pending.range = change->operations[0].range;
}

static enum error fill_plan(struct planner *planner)
{
	struct plan *plan = planner->plan;
	const struct change *change = planner->input->change;
	Etcd__TxnRequest *request = &plan->request;
	const size_t room =
		2 * (change->operation_count + change->otherwise_count) + change->compare_count + 1;
	request->compare = keep(plan, calloc(room, sizeof(void *)));
	request->success = keep(plan, calloc(room, sizeof(void *)));
	request->failure = keep(plan, calloc(room, sizeof(void *)));
	if (request->compare == NULL || request->success == NULL || request->failure == NULL)
		return ERR_NO_MEMORY;

	if (plan->guarded)
		TRY(add_guard(plan, &(struct compare){.range.key = BYTES(FENCE_KEY),
						      .target = COMPARE_MOD,
						      .relation = COMPARE_LESS,
						      .number = planner->input->fence_seen + 1}));
	TRY(plan_branch(planner, (struct branch){request->success, &request->n_success},
			change->operations, change->operation_count));
	TRY(plan_branch(planner, (struct branch){request->failure, &request->n_failure},
			change->otherwise, change->otherwise_count));
	for (size_t i = 0; i < change->compare_count; i++)
		TRY(add_compare(plan, &change->compares[i]));
	describe_pending_write(plan, change);
	return OK;
}

enum error plan_make(struct plan *plan, const struct plan_input *input)
{
	const struct change *change = input->change;
	*plan = (struct plan){
		.request = ETCD__TXN_REQUEST__INIT,
		/* A guard that failed would set off the other branch. */
		.guarded = input->style <= PLAN_NO_RECEIPT && change->operation_count > 0 &&
			   change->otherwise_count == 0,
		.conditional = change->compare_count > 0,
		.pending.author = change->author,
	};
	for (size_t i = 0; i < change->operation_count; i++)
		plan->puts += change->operations[i].kind == OPERATION_PUT;
	plan->deletes = change->operation_count - plan->puts;
	plan->idempotent = change->operation_count == 1 && (plan->puts == 0 || !plan->conditional);
	struct planner planner = {.plan = plan, .input = input};
	const enum error error = fill_plan(&planner);
	row_free(&planner.before);
	return error;
}

bool plan_was_outdated(const struct plan *plan, const Etcd__TxnResponse *reply)
{
	bool outdated = plan->guarded && !plan->conditional;
	for (size_t i = 0; plan->guarded && i < plan->request.n_failure && i < reply->n_responses;
	     i++) {
		const Etcd__Compare *guard = plan->request.compare[i];
		const Etcd__RangeResponse *read = reply->responses[i]->range;
		const Etcd__KeyValue *pair = read != NULL && read->n_kvs > 0 ? read->kvs[0] : NULL;
		if (guard->target == ETCD__COMPARE__TARGET__LEASE)
			outdated |= guard->lease != (pair != NULL ? pair->lease : 0);
		else
			outdated |= pair != NULL && pair->mod_revision >= guard->mod_revision;
	}
	return outdated;
}

bool plan_changed_keys(const struct change *change, const Etcd__TxnResponse *reply)
{
	const size_t count = reply->succeeded ? change->operation_count : change->otherwise_count;
	for (size_t i = 0; i < count && i < reply->n_responses; i++) {
		const Etcd__Reply *part = reply->responses[i];
		if (part->put != NULL ||
		    (part->delete_range != NULL && part->delete_range->deleted > 0))
			return true;
	}
	return false;
}
