/*
 * Records daemons at work, and recovers from COUNT images of the disk as a power cut might leave
 * it. A round records two daemons, of which the first is killed, so that the second starts on
 * writes that nobody flushed. The next round starts on a crash image of this one. A VARIANT of log,
 * data, meta or directory leaves that kind of flush out of the record, and the campaign must then
 * fail. The first round makes the store, and the second starts afresh on one with ballast.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mvcc/change.h"
#include "tests/crash/campaign/direct.h"
#include "tests/crash/campaign/disk.h"
#include "tests/crash/campaign/dropping.h"
#include "tests/crash/campaign/process.h"
#include "tests/crash/campaign/verify.h"

#define IMAGES_A_ROUND 25

enum ending {
	ENDING_STOPPED,
	ENDING_IDLE, /* killed after it had time to flush by itself */
	ENDING_KILLED,
	ENDING_COUNT,
};

struct power {
	struct campaign *campaign;
	struct orders *orders;
	enum flush_kind ignored_flush;
	struct model model;
	struct promises promises; /* a revision of 0 means that not even a store was promised */
	long images;
	long hurt_images;
};

/* The shim does the killing, between two calls, so that the trace misses nothing. */
static void kill_between_calls(struct power *power)
{
	orders_arm(power->orders, STRIKE_KILL, 1 + random_below(&power->campaign->random, 8));
	for (int waited = 0; !power->orders->struck && waited < 60000; waited++)
		(void)usleep(1000);
}

static enum error finish_quietly(struct power *power, struct load *load, enum ending ending)
{
	const char *patience_ms = getenv("FLUSH_PATIENCE_MS");
	TRY(load_end(load));
	for (int i = 0; i < 3; i++)
		TRY(load_step(load, &power->campaign->random));
	if (ending == ENDING_IDLE) {
		(void)usleep(1000 * (patience_ms != NULL ? (unsigned)strtoul(patience_ms, NULL, 10)
							 : 1000));
		load_promise(load, model_revision(&power->model));
	}
	return OK;
}

static enum error work(struct power *power, const struct daemon *daemon, struct load *load,
		       enum ending ending)
{
	struct random *random = &power->campaign->random;
	int64_t revision;
	TRY(read_number(load->root, "@ctl", "revision", &revision));
	if (revision < load->promises.revision || revision > model_revision(&power->model))
		return fail(ERR_WRONG, "it mounted at revision %" PRId64, revision);
	model_rewind(&power->model, revision);
	load_promise(load, revision);
	/* Not before the store is made, or the test would show no more than a broken creation. */
	power->orders->ignored_flush = power->ignored_flush;
	load_begin(load, random);
	(void)usleep(random_below(random, 200000));
	if (ending != ENDING_KILLED || load->failed)
		return finish_quietly(power, load, ending);
	kill_between_calls(power);
	daemon_wait_death(daemon);
	(void)load_end(load);
	return OK;
}

static enum error record_daemon(struct power *power, struct load *load, enum ending ending)
{
	struct random *random = &power->campaign->random;
	const bool dies_early = ending == ENDING_KILLED && random_below(random, 5) == 0;
	struct daemon daemon;
	int status = 0;
	orders_arm(power->orders, dies_early ? STRIKE_KILL : STRIKE_NONE,
		   1 + random_below(random, 30));
	load->close_is_durable = ending == ENDING_KILLED && random_below(random, 3) == 0;
	daemon_start(&daemon, power->campaign, "live/store",
		     load->close_is_durable ? DROPPING_OPTIONS ",sync" : DROPPING_OPTIONS, true);
	enum error error = daemon_wait_ready(&daemon);
	load->root = daemon.root;
	if (error == OK)
		error = work(power, &daemon, load, ending);
	if (error != OK || ending != ENDING_STOPPED) {
		TRY(daemon_kill(&daemon));
		return power->orders->struck && error != ERR_WRONG ? OK : error;
	}
	TRY(daemon_stop(&daemon, &status));
	load_promise(load, model_revision(&power->model));
	return status == 0 ? OK : fail(ERR_WRONG, "the daemon ended with status %d", status);
}

/* Recovery must leave a store that takes a change and is sound after it. */
static enum error recover(const struct model *model, struct promises promises)
{
	const struct mvcc_config config = {.store = {.path = "image/store", .create = true}};
	const struct operation put = {.range.key = BYTES("/later"),
				      .value = value_of_bytes(BYTES("x"))};
	struct outcome outcome;
	struct mvcc *mvcc;
	if (promises.revision > 0)
		TRY(verify_store(config.store.path, model, &promises));
	TRY(mvcc_open(&config, &mvcc));
	enum error error = verify_keyspace(mvcc, model, &promises, NULL);
	if (error == OK)
		error = mvcc_apply(mvcc, &(struct change){.operations = &put, .operation_count = 1},
				   &outcome);
	const enum error closing = mvcc_close(mvcc);
	TRY(error != OK ? error : closing);
	return verify_check(config.store.path);
}

/*
 * An image that loses nothing must be the real thing, or the shim has missed a call. The holder is
 * written through stdio, which the shim does not see, and recovery does not read it.
 */
static void require_whole_trace(struct power *power, struct disk *disk)
{
	const char *const words[] = {"diff", "-r", "-x", "holder", "live", "image", NULL};
	int status;
	(void)disk_image(disk, disk_last_point(disk), NULL, "image");
	require(process_wait(process_start(power->campaign, words, false), &status) == OK);
	if (status != 0) {
		process_print_output();
		errx(2, "the trace does not account for the files");
	}
}

static enum error try_images(struct power *power, struct disk *disk)
{
	struct random *random = &power->campaign->random;
	require_whole_trace(power, disk);
	for (int i = 0; i < IMAGES_A_ROUND; i++) {
		const size_t point =
			i < 2 ? disk_last_point(disk) : disk_random_point(disk, random);
		struct promises promises = power->promises;
		disk_promises(disk, point, &promises);
		power->hurt_images += disk_image(disk, point, random, "image") > 0;
		power->images++;
		TRY(error_context(recover(&power->model, promises), "image %ld, after event %zu",
				  power->images, point));
	}
	const size_t point = disk_random_point(disk, random);
	disk_promises(disk, point, &power->promises);
	(void)disk_image(disk, point, random, "live");
	return OK;
}

static enum error run_round(struct power *power, enum ending ending)
{
	struct load load = {.model = &power->model, .promises = power->promises, .drops = true};
	load.trace = trace_begin(power->orders->trace, "live");
	enum error error = record_daemon(power, &load, ENDING_KILLED);
	if (error == OK)
		error = record_daemon(power, &load, ending);
	require(close(load.trace) == 0);
	TRY(error_context(error, "recording after image %ld", power->images));
	struct disk *disk = disk_load(power->orders->trace);
	error = try_images(power, disk);
	disk_free(disk);
	return error;
}

enum error campaign_power(struct campaign *campaign)
{
	static const char *const flush_names[] = {
		[FLUSH_NONE] = "",
		[FLUSH_LOG] = "log",
		[FLUSH_DATA] = "data",
		[FLUSH_META] = "meta",
		[FLUSH_DIRECTORY] = "directory",
	};
	struct power power = {.campaign = campaign, .orders = orders_create()};
	while (strcmp(campaign->variant, flush_names[power.ignored_flush]) != 0)
		require(++power.ignored_flush < COUNT_OF(flush_names));
	require(mkdir("live", 0700) == 0 && realpath(".", power.orders->trace) != NULL);
	memcpy(power.orders->trace, path_of("%s/trace", power.orders->trace).text, PATH_MAX);
	dropping_prepare();
	enum error error = OK;
	for (long round = 0; error == OK && power.images < campaign->count; round++) {
		if (round == 1) {
			model_rewind(&power.model, 1);
			power.promises =
				direct_ballasted("live/store", &power.model, &campaign->random);
		}
		error = run_round(&power, (enum ending)(round % ENDING_COUNT));
	}
	model_free(&power.model);
	TRY(error);
	printf("%ld crash images recovered, %ld of them with changes dropped or torn\n",
	       power.images, power.hurt_images);
	return power.hurt_images > 0 ? OK : fail(ERR_WRONG, "no image lost anything");
}
