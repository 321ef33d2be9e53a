/*
 * Runs one scenario on a keyspace again and again, each time with a later call struck, until a run
 * ends before its turn. It takes every COUNT-th call. This program must itself be under the shim.
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "mvcc/exclusion.h"
#include "mvcc/history.h"
#include "mvcc/lease.h"
#include "mvcc/purge.h"
#include "mvcc/tag.h"
#include "tests/crash/campaign/direct.h"
#include "tests/crash/campaign/process.h"
#include "tests/crash/campaign/verify.h"

#define STEPS 12
#define SCRATCH_SIZE (4 << 20)

/* It lies in shared memory, so that the parent learns what the child was promised. */
struct run {
	struct orders *orders;
	struct mvcc *mvcc;
	struct model model;
	struct step steps[STEPS];
	struct promises promises;
	struct buffer scratch;
	size_t next_step;
	enum error purge_error;
	bool backed_up;
	bool was_told; /* of a failure */
};

static enum error act_step(struct run *run)
{
	TRY(direct_step(run->mvcc, &run->steps[run->next_step], &run->scratch));
	run->next_step++;
	return OK;
}

static enum error act_sync(struct run *run)
{
	TRY(store_sync(mvcc_store(run->mvcc)));
	run->promises.revision = mvcc_revision(run->mvcc);
	return OK;
}

/* One that failed half way has been scheduled all the same. */
static enum error act_compact(struct run *run)
{
	const int64_t target = mvcc_revision(run->mvcc) - 2;
	if (mvcc_compact_revision(run->mvcc) == target)
		return OK;
	TRY(mvcc_compact(run->mvcc, target));
	run->promises.compacted = target;
	return OK;
}

static enum error act_untag(struct run *run)
{
	run->promises.tagged = 0;
	return tag_remove(run->mvcc, BYTES(TAG_NAME));
}

static enum error act_tag(struct run *run)
{
	return tag_create(run->mvcc, BYTES(TAG_NAME), mvcc_revision(run->mvcc));
}

static enum error act_grant(struct run *run)
{
	struct lease_info lease;
	return lease_grant(run->mvcc, SAMPLE_LEASE + 1, 1000, &lease);
}

static enum error act_revoke(struct run *run)
{
	return lease_revoke(run->mvcc, SAMPLE_LEASE, AUTHOR_NOBODY);
}

static enum error act_unversioned(struct run *run)
{
	return unversioned_write(run->mvcc, &(struct unversioned){UNVERSIONED_COUNTER, BYTES("n"),
								  BYTES("1"), false});
}

static bool purge_if_first_file(void *context, const struct record *record)
{
	struct run *run = context;
	enum version_fate fate;
	if (bytes_equal(record->key, BYTES("/f0")))
		run->purge_error = purge_version(run->mvcc, record, false, &fate);
	return run->purge_error == OK;
}

static enum error act_purge(struct run *run)
{
	const int64_t revision = mvcc_revision(run->mvcc);
	run->promises.droppable[0] = revision;
	run->purge_error = OK;
	TRY(history_scan(run->mvcc, (struct revision){3, 0}, revision, FORWARD, purge_if_first_file,
			 run));
	TRY(run->purge_error);
	TRY(act_sync(run));
	run->promises.purged[0] = revision;
	return OK;
}

static enum error act_exclude(struct run *run)
{
	size_t refused;
	run->promises.droppable[DROPPED_FILES - 1] = INT64_MAX;
	return exclusion_add(run->mvcc, BYTES("/"), &BYTES("/f3"), 1, &refused);
}

static enum error act_defrag(struct run *run)
{
	return store_defrag(mvcc_store(run->mvcc), NULL);
}

static enum error act_backup(struct run *run)
{
	if (access("backup/format", F_OK) == 0)
		return OK;
	TRY(store_backup(mvcc_store(run->mvcc), "backup", NULL));
	run->backed_up = true;
	return OK;
}

static bool pass_over(void *context, const struct record *record)
{
	(void)context;
	(void)record;
	return true;
}

static enum error act_read(struct run *run)
{
	const int64_t revision = mvcc_revision(run->mvcc);
	int64_t compacted;
	uint32_t hash;
	TRY(history_scan(run->mvcc, (struct revision){revision - 3, 0}, revision, FORWARD,
			 pass_over, NULL));
	return mvcc_hash(run->mvcc, revision, &hash, &compacted);
}

static uint32_t alarms_of(const struct run *run)
{
	struct store_status status;
	store_status(mvcc_store(run->mvcc), &status);
	return status.alarms;
}

static enum error accept_failure(struct run *run, enum error error)
{
	run->was_told = true;
	if (run->orders->struck && error != ERR_CORRUPT && error != ERR_FORMAT &&
	    error != ERR_NOT_FOUND)
		return OK;
	return fail(ERR_WRONG, "a failure with the wrong cause: %s", error_message(error));
}

/* An action that fails changes nothing, and works the next time unless the store has stopped. */
static enum error attempt(struct run *run, enum error (*act)(struct run *run), bool *stopped)
{
	const int64_t before = mvcc_revision(run->mvcc);
	enum error error = act(run);
	if (error == OK)
		return OK;
	TRY(accept_failure(run, error));
	run->orders->strike = STRIKE_NONE;
	if (mvcc_revision(run->mvcc) != before)
		return fail(ERR_WRONG, "a call failed, and yet made a revision");
	(void)store_disarm(mvcc_store(run->mvcc));
	error = act(run);
	*stopped = (alarms_of(run) & ALARM_IO) != 0;
	return *stopped ? OK : error_context(error, "after the fault had passed");
}

static enum error act_out(struct run *run)
{
	static enum error (*const scenario[])(struct run *) = {
		act_step,  act_step,	act_sync,    act_step,	 act_step,   act_untag,
		act_tag,   act_step,	act_step,    act_grant,	 act_revoke, act_unversioned,
		act_purge, act_exclude, act_compact, act_step,	 act_step,   act_defrag,
		act_step,  act_sync,	act_read,    act_backup, act_step,   act_step,
		act_sync,  act_step,
	};
	bool stopped = false;
	for (size_t i = 0; !stopped && i < COUNT_OF(scenario); i++)
		TRY(error_context(attempt(run, scenario[i], &stopped), "action %zu", i));
	const enum strike strike = atomic_exchange(&run->orders->strike, STRIKE_NONE);
	if ((alarms_of(run) & ALARM_CORRUPT) != 0)
		return fail(ERR_WRONG, "the fault was taken for damage");
	if (stopped && act_unversioned(run) == OK)
		return fail(ERR_WRONG, "a stopped store took a write");
	TRY(verify_keyspace(run->mvcc, &run->model, &run->promises, NULL));
	run->orders->strike = strike;
	return OK;
}

static enum error run_child(struct run *run)
{
	const struct mvcc_config config = {.store.path = "store", .index = TINY_INDEX};
	enum error error = mvcc_open(&config, &run->mvcc);
	if (error != OK)
		return accept_failure(run, error);
	TRY(act_out(run));
	const int64_t revision = mvcc_revision(run->mvcc);
	error = mvcc_close(run->mvcc);
	run->mvcc = NULL;
	if (error != OK)
		return accept_failure(run, error);
	run->promises.revision = revision;
	if (orders_struck_store(run->orders) && !run->was_told)
		return fail(ERR_WRONG, "nobody was told of it");
	return OK;
}

static enum error run_struck(struct run *run, const char *fault, long point)
{
	int status;
	copy_directory("sample", "store");
	remove_tree("backup");
	const pid_t pid = fork();
	require(pid >= 0);
	if (pid == 0) {
		orders_arm_fault(run->orders, fault, point);
		const enum error error = run_child(run);
		run->orders->strike = STRIKE_NONE;
		if (error != OK)
			warnx("%s", error_message(error));
		exit(error != OK);
	}
	const enum error error = process_wait(pid, &status);
	if (atomic_exchange(&run->orders->strike, STRIKE_NONE) != STRIKE_KILL) {
		TRY(error);
		if (status != 0)
			return fail(ERR_WRONG, "the scenario went wrong");
	}
	TRY(verify_store("store", &run->model, &run->promises));
	/* A backup that failed is either whole or not taken for a store. */
	if (!run->backed_up && access("backup/format", F_OK) != 0)
		return OK;
	struct promises of_backup = {.revision = 2};
	memcpy(of_backup.droppable, run->promises.droppable, sizeof of_backup.droppable);
	return error_context(verify_store("backup", &run->model, &of_backup), "the backup");
}

enum error campaign_faults(struct campaign *campaign)
{
	struct run start = {.orders = orders_create()};
	struct run *run =
		mmap(NULL, sizeof *run, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	require(run != MAP_FAILED && buffer_extend(&start.scratch, SCRATCH_SIZE) != NULL);
	start.promises = direct_sample("sample", &start.model, &campaign->random, true);
	for (size_t i = 0; i < STEPS; i++)
		start.steps[i] = model_step(&start.model, &campaign->random);
	long runs = 0;
	enum error error = OK;
	for (long point = 1 + random_below(&campaign->random, (uint64_t)campaign->count);
	     error == OK; point += campaign->count, runs++) {
		*run = start;
		error = orders_context(run_struck(run, campaign->variant, point), start.orders,
				       point);
		if (!start.orders->struck)
			break;
	}
	model_free(&start.model);
	buffer_free(&start.scratch);
	TRY(error);
	printf("%s: %ld points struck\n", campaign->variant, runs);
	return runs > 0 ? OK : fail(ERR_WRONG, "no call was struck");
}
