/* Kills a daemon at random moments, COUNT times, and verifies the one store after each. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "store/base/clock.h"
#include "tests/crash/campaign/direct.h"
#include "tests/crash/campaign/dropping.h"
#include "tests/crash/campaign/process.h"
#include "tests/crash/campaign/verify.h"

struct kills {
	struct campaign *campaign;
	struct model model;
	struct promises promises;
	int64_t startup_ms; /* of the latest mount */
	long during[BUSY_COUNT];
	long during_startup;
};

static enum error kill_starting(struct kills *kills)
{
	struct daemon daemon;
	daemon_start(&daemon, kills->campaign, "store", NULL, false);
	(void)usleep(
		random_below(&kills->campaign->random, (uint64_t)kills->startup_ms * 1000 + 1));
	TRY(daemon_kill(&daemon));
	kills->during_startup++;
	return OK;
}

/* The daemon must recover to just what reading the files alone had found. */
static enum error wait_for_recovery(struct kills *kills, struct daemon *daemon)
{
	const int64_t began = clock_steady_ms();
	int64_t revision;
	TRY(daemon_wait_ready(daemon));
	kills->startup_ms = clock_steady_ms() - began;
	TRY(read_number(daemon->root, "@ctl", "revision", &revision));
	if (revision != kills->promises.revision)
		return fail(ERR_WRONG, "it mounted at revision %" PRId64 ", not %" PRId64, revision,
			    kills->promises.revision);
	const struct tree tree = model_tree(&kills->model, revision);
	return verify_mount(daemon->root, &tree);
}

/* Waits a while, and then perhaps for one of the activities, which are short. */
static void choose_moment(struct load *load, struct random *random)
{
	(void)usleep(random_below(random, random_below(random, 4) == 0 ? 250000 : 40000));
	const uint32_t activity = random_below(random, BUSY_COUNT + 1);
	for (int tries = 0; activity < BUSY_COUNT && !load->busy[activity] && tries < 500; tries++)
		(void)usleep(200);
	(void)usleep(random_below(random, activity >= BUSY_DEFRAGMENTING ? 8000 : 800));
}

static enum error kill_working(struct kills *kills)
{
	struct random *random = &kills->campaign->random;
	struct load load = {.model = &kills->model, .promises = kills->promises, .drops = true};
	struct daemon daemon;
	load.close_is_durable = random_below(random, 4) == 0;
	daemon_start(&daemon, kills->campaign, "store",
		     load.close_is_durable ? DROPPING_OPTIONS ",sync" : DROPPING_OPTIONS, false);
	const enum error error = wait_for_recovery(kills, &daemon);
	if (error != OK) {
		TRY(daemon_kill(&daemon));
		return error;
	}
	load.root = daemon.root;
	load_begin(&load, random);
	choose_moment(&load, random);
	const bool failed_alive = load.failed;
	for (size_t i = 0; i < BUSY_COUNT; i++)
		kills->during[i] += load.busy[i];
	require(kill(daemon.pid, SIGKILL) == 0);
	daemon_wait_death(&daemon);
	const enum error cut_short = load_end(&load);
	TRY(daemon_kill(&daemon));
	kills->promises = load.promises;
	return failed_alive ? cut_short : OK;
}

static enum error kill_once(struct kills *kills, long round)
{
	const bool early = round > 0 && random_below(&kills->campaign->random, 5) == 0;
	TRY(early ? kill_starting(kills) : kill_working(kills));
	TRY(verify_store("store", &kills->model, &kills->promises));
	model_rewind(&kills->model, kills->promises.revision);
	return OK;
}

enum error campaign_kills(struct campaign *campaign)
{
	struct kills kills = {.campaign = campaign};
	kills.promises = direct_ballasted("store", &kills.model, &campaign->random);
	dropping_prepare();
	enum error error = OK;
	for (long round = 0; error == OK && round < campaign->count; round++)
		error = error_context(kill_once(&kills, round), "kill %ld", round + 1);
	model_free(&kills.model);
	TRY(error);
	printf("%ld kills over %" PRId64 " revisions: %ld while starting, %ld in a save, %ld in a "
	       "commit, %ld in a compaction, %ld in a defrag, %ld in a purge or an exclusion\n",
	       campaign->count, kills.promises.revision, kills.during_startup,
	       kills.during[BUSY_SAVING], kills.during[BUSY_COMMITTING],
	       kills.during[BUSY_COMPACTING], kills.during[BUSY_DEFRAGMENTING],
	       kills.during[BUSY_DROPPING]);
	return kills.promises.revision > 2 ? OK : fail(ERR_WRONG, "nothing was ever saved");
}
