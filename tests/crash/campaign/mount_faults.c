/* As faults.c, but the calls that are struck are those of a daemon behind a real mount. */
#include <fcntl.h>
#include <stdio.h>

#include "tests/crash/campaign/direct.h"
#include "tests/crash/campaign/load.h"
#include "tests/crash/campaign/process.h"
#include "tests/crash/campaign/verify.h"

#define ROUNDS 10

struct trial {
	struct campaign *campaign;
	struct orders *orders;
	struct model model;
	struct promises promises; /* of the sample */
	long stopped;		  /* how many mounts were seen to refuse writes */
};

static enum error work(struct load *load, struct random random)
{
	for (int i = 0; i < ROUNDS; i++) {
		TRY(load_step(load, &random));
		TRY(load_look(load, &random));
		if (i % 4 == 0)
			TRY(load_maintain(load, &random));
	}
	return write_ctl(load->root, "defrag");
}

/* The step that failed may or may not show. */
static enum error verify_reads(const struct load *load)
{
	const int64_t revision = model_revision(load->model);
	const struct tree newest = model_tree(load->model, revision);
	const struct tree before = model_tree(load->model, revision - 1);
	const enum error error = verify_mount(load->root, &newest);
	return error == OK || load->promises.revision == revision
		       ? error
		       : verify_mount(load->root, &before);
}

static enum error verify_refusal(struct load *load)
{
	struct buffer status = {0};
	int64_t shown;
	if (write_file(load->root, "late", O_CREAT, BYTES("x")) == OK)
		return fail(ERR_WRONG, "the mount goes on taking writes");
	const bool synced = write_ctl(load->root, "sync") == OK;
	enum error error = read_file(load->root, "@ctl", &status);
	const char *text = buffer_string(&status);
	if (error == OK &&
	    (strstr(text, "\nalarm IO") == NULL || strstr(text, "Input/output error") == NULL))
		error = fail(ERR_WRONG, "@ctl does not say why writes are refused:\n%s", text);
	buffer_free(&status);
	TRY(error);
	TRY(read_number(load->root, "@ctl", "revision", &shown));
	load_promise(load, shown);
	/* It may be that all was in the log already. Then nothing shows that is not on disk. */
	if (synced && shown <= model_revision(load->model)) {
		const struct tree tree = model_tree(load->model, shown);
		TRY(error_context(verify_mount(load->root, &tree), "sync reported success"));
	}
	return error_context(verify_reads(load), "once writes are refused");
}

static enum error use_mount(struct trial *trial, struct load *load)
{
	const enum error error = work(load, trial->campaign->random);
	if (error == ERR_WRONG || (error != OK && !trial->orders->struck))
		return error;
	const enum strike strike = atomic_exchange(&trial->orders->strike, STRIKE_NONE);
	if (!trial->orders->struck)
		trial->orders->strike = strike;
	if (!orders_struck_store(trial->orders)) {
		/* libfuse gives up the mount when it has no memory for a request. */
		const enum error reading = trial->orders->struck ? verify_reads(load) : OK;
		return reading == ERR_WRONG || strike != STRIKE_ALLOCATION ? reading : OK;
	}
	trial->stopped++;
	/* The failure may be a moment old; this waits until the daemon knows of it. */
	(void)write_ctl(load->root, "defrag");
	return verify_refusal(load);
}

static enum error run_struck(struct trial *trial, long point)
{
	struct load load = {.model = &trial->model, .promises = trial->promises, .is_faulty = true};
	struct daemon daemon;
	int status;
	model_rewind(&trial->model, trial->promises.revision);
	copy_directory("sample", "store");
	orders_arm_fault(trial->orders, trial->campaign->variant, point);
	daemon_start(&daemon, trial->campaign, "store", NULL, true);
	enum error error = daemon_wait_ready(&daemon);
	load.root = daemon.root;
	if (error == OK)
		error = use_mount(trial, &load);
	else if (error != ERR_WRONG && trial->orders->struck)
		error = OK;
	const struct path message = path_of("%s", error_message(error));
	TRY(daemon_stop(&daemon, &status));
	if (error != OK)
		return fail(error, "%s", message.text);
	return verify_store("store", &trial->model, &load.promises);
}

enum error campaign_mount_faults(struct campaign *campaign)
{
	struct trial trial = {.campaign = campaign, .orders = orders_create()};
	trial.promises = direct_sample("sample", &trial.model, &campaign->random, true);
	long runs = 0;
	enum error error = OK;
	for (long point = 1 + random_below(&campaign->random, (uint64_t)campaign->count);
	     error == OK; point += campaign->count, runs++) {
		error = orders_context(run_struck(&trial, point), trial.orders, point);
		if (!trial.orders->struck)
			break;
	}
	model_free(&trial.model);
	TRY(error);
	printf("%s: %ld points struck, and %ld mounts then refused writes\n", campaign->variant,
	       runs, trial.stopped);
	return runs > 0 ? OK : fail(ERR_WRONG, "no call was struck");
}
