/*
 * Runs COUNT rounds of mixed load on a mount with --keep-revisions, with a pause of VARIANT
 * milliseconds after each. Memory, descriptors and disk must be no higher in the last quarter of
 * the run than in the second, give or take a margin.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/crash/campaign/load.h"
#include "tests/crash/campaign/process.h"
#include "tests/crash/campaign/verify.h"

#define QUARTERS 4
#define ROUNDS_A_SAMPLE 10

enum gauge {
	GAUGE_MEMORY,
	GAUGE_DESCRIPTORS,
	GAUGE_DISK,
	GAUGE_COUNT
};

/* The entries of a directory, or with `in_kib` their size on disk. */
static int64_t measure_directory(const char *path, bool in_kib)
{
	DIR *directory = opendir(path);
	int64_t sum = 0;
	struct stat status;
	require(directory != NULL);
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;)
		if (entry->d_name[0] != '.' &&
		    fstatat(dirfd(directory), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0)
			sum += in_kib ? status.st_blocks / 2 : 1;
	require(closedir(directory) == 0);
	return sum;
}

static void take_sample(pid_t pid, int64_t peaks[GAUGE_COUNT])
{
	int64_t now[GAUGE_COUNT] = {
		[GAUGE_DESCRIPTORS] = measure_directory(path_of("/proc/%d/fd", pid).text, false),
		[GAUGE_DISK] = measure_directory("store", true),
	};
	require(read_number(AT_FDCWD, path_of("/proc/%d/status", pid).text,
			    "RssAnon:", &now[GAUGE_MEMORY]) == OK);
	for (size_t i = 0; i < GAUGE_COUNT; i++)
		peaks[i] = now[i] > peaks[i] ? now[i] : peaks[i];
}

/* Names that never come back, so that whatever is kept for each would pile up. */
static enum error churn(int root, long round)
{
	const struct path directory = path_of("d%ld", round);
	const struct path file = path_of("d%ld/file%ld", round, round);
	const struct path link = path_of("link%ld", round);
	const struct path txn = path_of("@txn/x%ld", round);
	struct buffer read = {0};
	if (mkdirat(root, directory.text, 0755) != 0)
		return fail_errno("cannot make %s", directory.text);
	TRY(write_file(root, file.text, O_CREAT, bytes_of_string(file.text)));
	TRY(write_file(root, "@counter/rounds", O_CREAT | O_APPEND, BYTES("1\n")));
	if (linkat(root, file.text, root, link.text, 0) != 0 ||
	    fchmodat(root, link.text, 0600, 0) != 0 || mkdirat(root, txn.text, 0755) != 0)
		return fail_errno("cannot change %s", file.text);
	TRY(write_file(root, path_of("%s/%s", txn.text, file.text).text, O_APPEND, BYTES("x")));
	const enum error error = read_file(root, path_of("@rev/latest/%s", file.text).text, &read);
	buffer_free(&read);
	TRY(error);
	if (unlinkat(root, txn.text, AT_REMOVEDIR) != 0 || unlinkat(root, link.text, 0) != 0 ||
	    unlinkat(root, file.text, 0) != 0 || unlinkat(root, directory.text, AT_REMOVEDIR) != 0)
		return fail_errno("cannot remove %s", directory.text);
	return OK;
}

static enum error run_round(struct load *load, struct random *random, long round)
{
	char events[4096];
	const int watch = openat(load->root, "@watch", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (watch < 0)
		return fail_errno("cannot open @watch");
	enum error error = churn(load->root, round);
	for (int i = 0; error == OK && i < 4; i++)
		error = load_step(load, random);
	if (error == OK)
		error = load_look(load, random);
	if (error == OK && read(watch, events, sizeof events) < 0 && errno != EAGAIN)
		error = fail_errno("cannot read @watch");
	(void)close(watch);
	return error;
}

static enum error judge(int64_t peaks[QUARTERS][GAUGE_COUNT])
{
	static const struct {
		const char *name;
		int64_t margin; /* beside a tenth */
	} gauges[GAUGE_COUNT] = {
		{"anonymous memory, KiB", 2048}, {"descriptors", 2}, {"disk, KiB", 8192}};
	enum error error = OK;
	printf("| peak in quarter | 1 | 2 | 3 | 4 |\n|---|---|---|---|---|\n");
	for (size_t i = 0; i < GAUGE_COUNT; i++) {
		printf("| %s | %" PRId64 " | %" PRId64 " | %" PRId64 " | %" PRId64 " |\n",
		       gauges[i].name, peaks[0][i], peaks[1][i], peaks[2][i], peaks[3][i]);
		if (peaks[3][i] > peaks[1][i] + peaks[1][i] / 10 + gauges[i].margin)
			error = fail(ERR_WRONG, "%s: it keeps growing", gauges[i].name);
	}
	return error;
}

static enum error soak(struct campaign *campaign, const struct daemon *daemon, struct model *model)
{
	struct load load = {.root = daemon->root, .model = model};
	int64_t peaks[QUARTERS][GAUGE_COUNT] = {0};
	int64_t revision;
	for (long round = 0; round < campaign->count; round++) {
		TRY(error_context(run_round(&load, &campaign->random, round), "round %ld", round));
		if (round % ROUNDS_A_SAMPLE == 0)
			take_sample(daemon->pid, peaks[round * QUARTERS / campaign->count]);
		(void)usleep(1000 * (unsigned)strtoul(campaign->variant, NULL, 10));
	}
	const struct tree tree = model_tree(model, model_revision(model));
	TRY(verify_mount(daemon->root, &tree));
	TRY(read_number(daemon->root, "@ctl", "revision", &revision));
	printf("%ld rounds, %" PRId64 " revisions\n", campaign->count, revision);
	return judge(peaks);
}

enum error campaign_soak(struct campaign *campaign)
{
	struct model model = {0};
	struct daemon daemon;
	int status;
	daemon_start(&daemon, campaign, "store", "--keep-revisions=200", false);
	enum error error = daemon_wait_ready(&daemon);
	if (error == OK)
		error = soak(campaign, &daemon, &model);
	model_free(&model);
	TRY(daemon_stop(&daemon, &status));
	TRY(error);
	return status == 0 ? verify_check("store")
			   : fail(ERR_WRONG, "the daemon ended with %d", status);
}
