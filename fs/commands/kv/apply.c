/*
 * Deciding and applying a transaction.
 *
 * Some requests depend on the current keys: a put that keeps a value or a lease, and a get at a
 * revision that may be compacted. So the transaction first has a dry run on a private view. The
 * branch that this chooses is then applied on the condition that nothing it read has changed. If
 * something has, both steps are repeated.
 */
#include "fs/commands/kv/apply.h"

#include <inttypes.h>
#include <stdlib.h>

#include "fs/runtime/authors.h"
#include "fs/runtime/backlog_gate.h"
#include "fs/runtime/fs_lock.h"
#include "fs/text/escape.h"
#include "fs/text/revision.h"
#include "fs/tree/tree.h"
#include "fs/txn/commit.h"
#include "mvcc/replica.h"

#define ATTEMPTS_MAX 1000

/* What the requests of both branches call for. */
struct needs {
	bool write;
	bool look_first;
	bool freshness;
};

enum error kv_check_writable(const struct fs *fs)
{
	if (fs->config.read_only || fs->config.revision != 0)
		return fail(ERR_READ_ONLY, "%s is mounted read-only", fs->config.mountpoint);
	return OK;
}

enum error kv_check_readable(const struct fs *fs, struct key_range range)
{
	TRY(wire_check_key(range.key));
	const struct bytes prefix = fs->config.prefix;
	if (mvcc_upstream(fs->mvcc) == NULL || prefix.size == 0 || bytes_equal(prefix, BYTES("/")))
		return OK;
	struct buffer end_memory = {0};
	struct key_range followed = {0};
	enum error error = key_range_of_prefix(prefix, &end_memory, &followed);
	if (error == OK &&
	    (!key_range_holds(followed, range.key) || bytes_equal(range.end, BYTES("\0")) ||
	     bytes_compare(range.end, followed.end) > 0))
		error = fail(ERR_INVALID,
			     "this mount follows only the keys under %s; use etcdctl, "
			     "or mount without --prefix",
			     SHOWN(prefix));
	buffer_free(&end_memory);
	return error;
}

bool kv_request_reads(const Etcd__Request *request)
{
	return request->put == NULL || request->put->prev_kv;
}

static enum error check_branch(const struct fs *fs, Etcd__Request *const *requests, size_t count,
			       struct needs *needs)
{
	for (size_t i = 0; i < count; i++) {
		const Etcd__RangeRequest *get = requests[i]->range;
		const Etcd__PutRequest *put = requests[i]->put;
		const Etcd__DeleteRequest *del = requests[i]->delete_range;
		if ((get != NULL) + (put != NULL) + (del != NULL) != 1)
			return fail(ERR_INVALID, "a request must be one get, put or del");
		TRY(get != NULL
			    ? kv_check_readable(fs, key_range_of(get->key, get->range_end))
			    : wire_check_key(bytes_of_binary(put != NULL ? put->key : del->key)));
		needs->write |= get == NULL;
		needs->freshness |= get != NULL && !get->serializable;
		needs->look_first |= (get != NULL && get->revision > 0) ||
				     (put != NULL && (put->ignore_value || put->ignore_lease));
	}
	return OK;
}

static enum error add_compare(const struct fs *fs, const Etcd__Compare *given,
			      struct buffer *compares)
{
	TRY(kv_check_readable(fs, key_range_of(given->key, given->range_end)));
	struct compare compare;
	TRY(compare_of_message(given, &compare));
	buffer_append(compares, bytes_of(&compare, sizeof compare));
	return buffer_status(compares);
}

static struct operation operation_of(const Etcd__Request *request)
{
	const Etcd__PutRequest *put = request->put;
	const Etcd__DeleteRequest *del = request->delete_range;
	if (put == NULL)
		return (struct operation){.kind = OPERATION_DELETE,
					  .range = key_range_of(del->key, del->range_end)};
	return (struct operation){.kind = OPERATION_PUT,
				  .range.key = bytes_of_binary(put->key),
				  .value = value_of_bytes(bytes_of_binary(put->value)),
				  .lease = put->lease};
}

static enum error plan_step(struct mvcc *mvcc, struct view *view, struct kv_step *step)
{
	const Etcd__RangeRequest *get = step->request->range;
	const Etcd__PutRequest *put = step->request->put;
	if (get != NULL && get->revision > 0) {
		TRY(revision_check(mvcc, get->revision));
		TRY(view_open(mvcc, VIEW_PINNED, get->revision, &step->past));
		if (get->revision < mvcc_revision(mvcc))
			view_hide_excluded(step->past);
		return OK;
	}
	if (get == NULL)
		step->operation = operation_of(step->request);
	if (put == NULL || !(put->ignore_value || put->ignore_lease))
		return OK;
	const struct bytes key = step->operation.range.key;
	const enum error error = view_get(view, key, &step->existing);
	if (error == ERR_NOT_FOUND)
		return fail(error, "key not found: '%s' has no %s to keep", SHOWN(key),
			    put->ignore_value ? "value" : "lease");
	if (put->ignore_value)
		step->operation.value = step->existing.record.value;
	if (put->ignore_lease)
		step->operation.lease = step->existing.record.lease;
	return error;
}

/* Makes the steps of the branch that `txn->outcome` names. */
static enum error plan_steps(struct mvcc *mvcc, struct kv_txn *txn)
{
	const Etcd__TxnRequest *request = txn->request;
	const bool succeeded = txn->outcome.succeeded;
	const size_t count = succeeded ? request->n_success : request->n_failure;
	txn->steps = calloc(count + 1, sizeof *txn->steps);
	if (txn->steps == NULL)
		return ERR_NO_MEMORY;
	txn->step_count = count;
	for (size_t i = 0; i < count; i++) {
		txn->steps[i].request = (succeeded ? request->success : request->failure)[i];
		TRY(plan_step(mvcc, txn->view, &txn->steps[i]));
	}
	return OK;
}

static void drop_plan(struct kv_txn *txn)
{
	for (size_t i = 0; i < txn->step_count; i++) {
		row_free(&txn->steps[i].existing);
		if (txn->steps[i].past != NULL)
			view_close(txn->steps[i].past);
	}
	free(txn->steps);
	if (txn->view != NULL)
		view_close(txn->view);
	*txn = (struct kv_txn){.request = txn->request};
}

/* Chooses and plans a branch as of the current revision, and changes nothing. */
static enum error dry_run(struct fs *fs, struct kv_txn *txn, const struct change *compares)
{
	drop_plan(txn);
	TRY(view_open(fs->mvcc, VIEW_TRANSACTION, fs->config.revision, &txn->view));
	TRY(view_apply(txn->view, compares, &txn->outcome));
	txn->outcome.base = txn->outcome.revision = view_revision(txn->view);
	return plan_steps(fs->mvcc, txn);
}

static enum error send_change(struct fs *fs, const struct change *change, struct outcome *outcome)
{
	const bool remote = mvcc_upstream(fs->mvcc) != NULL;
	if (remote)
		fs_block_begin(fs);
	const enum error error = mvcc_apply(fs->mvcc, change, outcome);
	if (remote)
		fs_block_end(fs);
	return error;
}

static const struct operation *operations_in(const struct buffer *buffer, size_t *count)
{
	*count = buffer->size / sizeof(struct operation);
	return (const void *)buffer->data;
}

static void set_compares(struct change *change, const struct buffer *compares)
{
	change->compares = (const void *)compares->data;
	change->compare_count = compares->size / sizeof(struct compare);
}

/* Adds a compare that holds for as long as `key` is what `view` shows. */
static enum error add_guard(struct view *view, struct bytes key, struct buffer *guards)
{
	struct row row = {0};
	const enum error error = view_get(view, key, &row);
	const struct compare guard = {.range.key = key,
				      .target = COMPARE_MOD,
				      .number = error == OK ? row.record.at.main : 0};
	row_free(&row);
	buffer_append(guards, bytes_of(&guard, sizeof guard));
	return error == ERR_NOT_FOUND ? OK : error;
}

/*
 * A cluster has no `expected_revision`, so each key that the dry run read gets a compare
 * instead.
 */
static enum error list_guards(const struct kv_txn *txn, const struct change *compares,
			      struct buffer *guards)
{
	for (size_t i = 0; i < compares->compare_count; i++) {
		if (compares->compares[i].range.end.size > 0)
			return fail(ERR_UNSUPPORTED, "on a cluster, a compare of a range cannot go "
						     "with a get at a revision or a partial put");
		TRY(add_guard(txn->view, compares->compares[i].range.key, guards));
	}
	for (size_t i = 0; i < txn->step_count; i++)
		if (txn->steps[i].existing.record.key.size > 0)
			TRY(add_guard(txn->view, txn->steps[i].operation.range.key, guards));
	return buffer_status(guards);
}

/* ERR_CONFLICT if the dry run is out of date. */
static enum error apply_after_dry_run(struct fs *fs, struct kv_txn *txn,
				      const struct change *compares)
{
	struct buffer operations = {0};
	struct buffer guards = {0};
	struct change change = {.author = compares->author};
	for (size_t i = 0; i < txn->step_count; i++)
		if (txn->steps[i].request->range == NULL)
			buffer_append(&operations,
				      bytes_of(&txn->steps[i].operation, sizeof(struct operation)));
	enum error error = buffer_status(&operations);
	if (error != OK || operations.size == 0)
		goto done;
	if (mvcc_upstream(fs->mvcc) == NULL)
		change.expected_revision = txn->outcome.base;
	else if ((error = list_guards(txn, compares, &guards)) != OK)
		goto done;
	set_compares(&change, &guards);
	change.operations = operations_in(&operations, &change.operation_count);
	struct outcome outcome = {0};
	error = send_change(fs, &change, &outcome);
	if (error == OK && !outcome.succeeded)
		error = ERR_CONFLICT;
	txn->outcome.base = outcome.base;
	txn->outcome.revision = outcome.revision;
done:
	buffer_free(&operations);
	buffer_free(&guards);
	return error;
}

static enum error apply_with_rehearsal(struct fs *fs, struct kv_txn *txn,
				       const struct change *compares, bool fresh)
{
	for (int attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
		if (fresh)
			TRY(txn_catch_up(fs));
		TRY(dry_run(fs, txn, compares));
		const enum error error = apply_after_dry_run(fs, txn, compares);
		if (error != ERR_CONFLICT)
			return error;
	}
	return fail(ERR_CONFLICT, "the keys of the transaction keep changing, and nothing was "
				  "applied; try again");
}

static void list_operations(Etcd__Request *const *requests, size_t count, struct buffer *operations)
{
	for (size_t i = 0; i < count; i++)
		if (requests[i]->range == NULL) {
			const struct operation operation = operation_of(requests[i]);
			buffer_append(operations, bytes_of(&operation, sizeof operation));
		}
}

/* Lets the cluster choose the branch, in one round trip however contended the keys are. */
static enum error apply_on_cluster(struct fs *fs, struct kv_txn *txn, struct change change)
{
	struct buffer success = {0};
	struct buffer failure = {0};
	list_operations(txn->request->success, txn->request->n_success, &success);
	list_operations(txn->request->failure, txn->request->n_failure, &failure);
	change.operations = operations_in(&success, &change.operation_count);
	change.otherwise = operations_in(&failure, &change.otherwise_count);
	const enum error error = success.failed || failure.failed
					 ? ERR_NO_MEMORY
					 : send_change(fs, &change, &txn->outcome);
	buffer_free(&success);
	buffer_free(&failure);
	return error != OK ? error : plan_steps(fs->mvcc, txn);
}

/* Replaying a large put would store its value again, and there may be no free space for that. */
static enum error use_stored_value(struct mvcc *mvcc, int64_t revision, struct kv_step *step)
{
	struct value *value = &step->operation.value;
	if (step->request->put == NULL || value->blob != 0 || value->size <= VALUE_INLINE_MAX)
		return OK;
	TRY(view_open(mvcc, VIEW_PINNED, revision, &step->past));
	TRY(view_get(step->past, step->operation.range.key, &step->existing));
	*value = step->existing.record.value;
	return OK;
}

/* Opens a view at the revision that the transaction saw, if its responses need one. */
static enum error prepare_responses(struct mvcc *mvcc, struct kv_txn *txn)
{
	bool reads = false;
	for (size_t i = 0; i < txn->step_count; i++)
		reads |= kv_request_reads(txn->steps[i].request);
	struct view *stale = txn->view;
	enum error error = OK;
	if (!reads || stale == NULL || view_revision(stale) != txn->outcome.base) {
		txn->view = NULL;
		error = reads ? view_open(mvcc, VIEW_TRANSACTION, txn->outcome.base, &txn->view)
			      : OK;
		view_close(stale);
	}
	for (size_t i = 0; reads && error == OK && i < txn->step_count; i++)
		error = use_stored_value(mvcc, txn->outcome.revision, &txn->steps[i]);
	return error_context(error,
			     "the transaction was applied at revision %" PRId64
			     ", but its answers cannot be read",
			     txn->outcome.revision);
}

/* A put below a file's name makes a directory of that name. */
static bool operation_affects(struct operation operation, struct bytes key)
{
	const struct bytes put = operation.kind == OPERATION_PUT ? operation.range.key : BYTES("");
	return key_range_holds(operation.range, key) ||
	       (put.size > key.size && bytes_has_prefix(put, key) && put.data[key.size] == '/');
}

static bool branch_writes(Etcd__Request *const *requests, size_t count, struct bytes key)
{
	for (size_t i = 0; i < count; i++)
		if (requests[i]->range == NULL && operation_affects(operation_of(requests[i]), key))
			return true;
	return false;
}

static bool may_write(void *context, const struct open_name *name)
{
	const Etcd__TxnRequest *request = context;
	return branch_writes(request->success, request->n_success, name->key) ||
	       branch_writes(request->failure, request->n_failure, name->key);
}

static enum error apply_writes(struct fs *fs, struct kv_txn *txn, const struct change *compares,
			       bool look_first)
{
	const struct file_filter affected = {may_write, txn->request};
	TRY(kv_check_writable(fs));
	TRY(fs_await_backlog(fs));
	TRY(tree_collect_mapped_writes(fs->root, &affected));
	TRY(tree_lock_edits(fs->root));
	enum error error = tree_save_changed_files(fs->root, &affected);
	if (error == OK)
		error = !look_first && mvcc_upstream(fs->mvcc) != NULL
				? apply_on_cluster(fs, txn, *compares)
				: apply_with_rehearsal(fs, txn, compares, true);
	if (error == OK)
		error = prepare_responses(fs->mvcc, txn);
	tree_unlock_edits(fs->root);
	return error;
}

static enum error apply_checked(struct fs *fs, struct caller *caller, struct kv_txn *txn,
				struct change *compares)
{
	const Etcd__TxnRequest *request = txn->request;
	struct needs needs = {.freshness = request->n_compare > 0};
	TRY(check_branch(fs, request->success, request->n_success, &needs));
	TRY(check_branch(fs, request->failure, request->n_failure, &needs));
	if (needs.write) {
		authors_identify(fs, caller, false);
		compares->author = caller_author(caller);
		return apply_writes(fs, txn, compares, needs.look_first);
	}
	TRY(apply_with_rehearsal(fs, txn, compares, needs.freshness));
	return prepare_responses(fs->mvcc, txn);
}

enum error kv_txn_apply(struct fs *fs, struct caller *caller, struct kv_txn *txn)
{
	struct buffer compares = {0};
	enum error error = OK;
	for (size_t i = 0; error == OK && i < txn->request->n_compare; i++)
		error = add_compare(fs, txn->request->compare[i], &compares);
	struct change change = {0};
	set_compares(&change, &compares);
	if (error == OK)
		error = apply_checked(fs, caller, txn, &change);
	buffer_free(&compares);
	return error;
}

void kv_txn_free(struct kv_txn *txn)
{
	drop_plan(txn);
	rpc_free(txn->request);
	txn->request = NULL;
}
