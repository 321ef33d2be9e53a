/*
 * Interrupts the first defrag of the store ./sample, which upgrades it if it is of format 1, packs
 * it and saves its index. Without that store, it makes a project. Each time, the store must be
 * sound and hold what it held, and the next defrag must go through. VARIANT is a fault, and then
 * this program must be under the shim and strikes about COUNT calls. Or it is "power", for COUNT
 * crash images.
 */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/base/numbers.h"
#include "tests/crash/campaign/disk.h"
#include "tests/crash/campaign/inventory.h"
#include "tests/crash/campaign/load.h"
#include "tests/crash/campaign/process.h"
#include "tests/crash/campaign/project.h"
#include "tests/crash/campaign/verify.h"

#define FIRST_CALLS 40 /* the upgrade lies among these, so they are struck more often */

struct packing {
	struct campaign *campaign;
	struct orders *orders;
	struct inventory before;
	struct inventory after;
};

static enum error pack(const char *path)
{
	struct mvcc *mvcc;
	/* So that no lease expires. The store itself is writable. */
	TRY(mvcc_open(&(struct mvcc_config){.store.path = path, .read_only = true}, &mvcc));
	const enum error error = store_defrag(mvcc_store(mvcc), NULL);
	const enum error closing = mvcc_close(mvcc);
	return error != OK ? error : closing;
}

static enum error require_unchanged(struct packing *packing, const char *path)
{
	const struct inventory *before = &packing->before;
	const struct inventory *after = &packing->after;
	TRY(verify_check(path));
	TRY(inventory_take(path, &packing->after));
	return inventories_are_equal(before, after) ? OK : fail(ERR_WRONG, "the store has changed");
}

static enum error recover(struct packing *packing, const char *path)
{
	TRY(require_unchanged(packing, path));
	TRY(error_context(pack(path), "packing again"));
	return error_context(require_unchanged(packing, path), "after packing again");
}

static enum error strike(struct packing *packing, long point)
{
	struct orders *orders = packing->orders;
	int status;
	copy_directory("sample", "store");
	const pid_t pid = fork();
	require(pid >= 0);
	if (pid == 0) {
		orders_arm_fault(orders, packing->campaign->variant, point);
		const enum error error = pack("store");
		orders->strike = STRIKE_NONE;
		const bool wrong = error != OK && (!orders->struck || error == ERR_CORRUPT);
		if (wrong)
			warnx("%s", error_message(error));
		_exit(wrong);
	}
	const enum error error = process_wait(pid, &status);
	if (atomic_exchange(&orders->strike, STRIKE_NONE) != STRIKE_KILL) {
		TRY(error);
		if (status != 0)
			return fail(ERR_WRONG, "a failure with the wrong cause");
	}
	return recover(packing, "store");
}

static enum error run_faults(struct packing *packing)
{
	struct campaign *campaign = packing->campaign;
	/* A run that is never struck counts the calls. */
	TRY(strike(packing, LONG_MAX));
	const long calls = LONG_MAX - packing->orders->countdown;
	long struck = 0;
	for (long round = 0; round < campaign->count; round++) {
		const long reach = round % 4 == 0 && calls > FIRST_CALLS ? FIRST_CALLS : calls;
		const long point = 1 + random_below(&campaign->random, (uint64_t)reach);
		TRY(orders_context(strike(packing, point), packing->orders, point));
		struck += packing->orders->struck;
	}
	printf("%s: %ld of about %ld calls struck\n", campaign->variant, struck, calls);
	return struck > 0 ? OK : fail(ERR_WRONG, "no call was struck");
}

static enum error record_defrag(struct packing *packing)
{
	struct daemon daemon;
	int status = 0;
	daemon_start(&daemon, packing->campaign, "live/store", NULL, true);
	enum error error = daemon_wait_ready(&daemon);
	if (error == OK)
		error = write_ctl(daemon.root, "defrag");
	TRY(daemon_stop(&daemon, &status));
	TRY(error);
	return status == 0 ? OK : fail(ERR_WRONG, "the daemon ended with status %d", status);
}

static enum error run_power(struct packing *packing)
{
	struct random *random = &packing->campaign->random;
	char *trace = packing->orders->trace;
	require(mkdir("live", 0700) == 0 && realpath(".", trace) != NULL);
	memcpy(trace, path_of("%s/trace", trace).text, PATH_MAX);
	copy_directory("sample", "live/store");
	require(close(trace_begin(trace, "live")) == 0);
	TRY(record_defrag(packing));
	struct disk *disk = disk_load(trace);
	enum error error = OK;
	long hurt = 0;
	for (long image = 0; error == OK && image < packing->campaign->count; image++) {
		/* The upgrade comes first, so some images take the earliest of many points. */
		size_t point = disk_random_point(disk, random);
		for (int i = 0; image % 4 == 0 && i < 10; i++)
			point = smaller(point, disk_random_point(disk, random));
		hurt += disk_image(disk, point, random, "image") > 0;
		error = error_context(recover(packing, "image/store"), "after event %zu", point);
	}
	disk_free(disk);
	TRY(error);
	printf("%ld crash images recovered, %ld of them with changes dropped or torn\n",
	       packing->campaign->count, hurt);
	return hurt > 0 ? OK : fail(ERR_WRONG, "no image lost anything");
}

enum error campaign_packing(struct campaign *campaign)
{
	struct packing packing = {.campaign = campaign, .orders = orders_create()};
	if (access("sample", F_OK) != 0)
		project_make("sample", &campaign->random, PROJECT_COMPACTED | PROJECT_SHORT);
	enum error error = inventory_take("sample", &packing.before);
	if (error == OK)
		error = strcmp(campaign->variant, "power") == 0 ? run_power(&packing)
								: run_faults(&packing);
	buffer_free(&packing.before.records);
	buffer_free(&packing.after.records);
	return error;
}
