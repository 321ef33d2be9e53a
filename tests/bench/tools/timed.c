/*
 * timed versions FILE COUNT      saves FILE that many times, each with its number
 * timed reread FILE NUMBER       prints how often a second that version is read, past every cache
 * timed p99 FILE COMMAND...      saves FILE while the command runs; prints the p99 in microseconds
 * timed longest FILE COMMAND...  reads version 1 while it runs; prints the longest in milliseconds
 * timed read FILE...             reads each once; prints files a second
 * timed snapshots BTRFS COUNT    saves BTRFS/live/f that many times, with a snapshot of the
 * subvolume after each, which also puts it on disk; prints saves a second
 */
#include <err.h>
#include <fcntl.h>
#include <linux/btrfs.h>
#include <math.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "store/base/buffer.h"
#include "store/base/clock.h"

#define SIZE 256
#define READS 10000
#define REST_MICROSECONDS 1000

static double now(void)
{
	const struct timespec time = clock_now(CLOCK_MONOTONIC);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void spell(char text[SIZE + 1], long number)
{
	(void)snprintf(text, SIZE + 1, "%0*ld", SIZE, number);
}

static void save(const char *path, long number)
{
	char text[SIZE + 1];
	spell(text, number);
	const int file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
	if (file < 0 || write(file, text, SIZE) != SIZE || close(file) != 0)
		err(1, "%s", path);
}

static void expect_with(const char *path, long number, int flags)
{
	char want[SIZE + 1];
	char got[SIZE + 1];
	spell(want, number);
	const int file = open(path, O_RDONLY | flags);
	if (file < 0 || read(file, got, sizeof got) != SIZE || close(file) != 0)
		err(1, "%s", path);
	if (memcmp(got, want, SIZE) != 0)
		errx(1, "%s is not version %ld", path, number);
}

static void expect(const char *path, long number)
{
	expect_with(path, number, O_DIRECT);
}

static int compare_times(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

static pid_t start_quietly(char **command)
{
	posix_spawn_file_actions_t actions;
	pid_t child;
	if (posix_spawn_file_actions_init(&actions) != 0 ||
	    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0) !=
		    0 ||
	    posix_spawnp(&child, command[0], &actions, NULL, command, environ) != 0)
		errx(1, "cannot run %s", command[0]);
	return child;
}

static double p99_during(const char *path, char **command)
{
	struct buffer times = {0};
	const pid_t child = start_quietly(command);
	int status = 0;
	long count = 0;
	pid_t ended;
	do {
		const double start = now();
		save(path, ++count);
		const double took = now() - start;
		buffer_append(&times, bytes_of(&took, sizeof took));
	} while ((ended = waitpid(child, &status, WNOHANG)) == 0);
	if (ended < 0 || status != 0 || times.failed)
		errx(1, "%s failed", command[0]);
	expect(path, count);
	qsort(times.data, (size_t)count, sizeof(double), compare_times);
	const double p99 = ((const double *)times.data)[count * 99 / 100];
	buffer_free(&times);
	return p99;
}

/* It rests between reads, so that it leaves the processors to the command and the daemon. */
static double longest_during(const char *path, char **command)
{
	expect(path, 1);
	const pid_t child = start_quietly(command);
	double longest = 0;
	int status = 0;
	pid_t ended;
	do {
		(void)usleep(REST_MICROSECONDS);
		const double start = now();
		expect(path, 1);
		longest = fmax(longest, now() - start);
	} while ((ended = waitpid(child, &status, WNOHANG)) == 0);
	if (ended < 0 || status != 0)
		errx(1, "%s failed", command[0]);
	return longest;
}

static double read_rate(char **paths, int count)
{
	static char bytes[128 << 10];
	const double start = now();
	for (int i = 0; i < count; i++) {
		const int file = open(paths[i], O_RDONLY);
		ssize_t got = -1;
		while (file >= 0 && (got = read(file, bytes, sizeof bytes)) > 0)
			continue;
		if (got < 0 || close(file) != 0)
			err(1, "%s", paths[i]);
	}
	return count / (now() - start);
}

static double snapshot_rate(const char *path, long count)
{
	if (chdir(path) != 0)
		err(1, "%s", path);
	const int top = open(".", O_RDONLY | O_DIRECTORY);
	struct btrfs_ioctl_vol_args_v2 snapshot = {.fd = open("live", O_RDONLY | O_DIRECTORY),
						   .flags = BTRFS_SUBVOL_RDONLY};
	const double start = now();
	for (long number = 1; number <= count; number++) {
		save("live/f", number);
		(void)snprintf(snapshot.name, sizeof snapshot.name, "%ld", number);
		if (ioctl(top, BTRFS_IOC_SNAP_CREATE_V2, &snapshot) != 0)
			err(1, "cannot take a snapshot of %s/live", path);
	}
	const double took = now() - start;
	for (long number = 1; number <= count; number++) {
		char version[32];
		(void)snprintf(version, sizeof version, "%ld/f", number);
		expect_with(version, number, 0);
	}
	return (double)count / took;
}

int main(int count, char **words)
{
	if (count > 2 && strcmp(words[1], "read") == 0)
		return printf("%.1f\n", read_rate(words + 2, count - 2)) < 0;
	if (count < 4)
		errx(2, "usage: timed versions|reread|p99|longest|read|snapshots FILE ARGUMENT...");
	const long number = strtol(words[3], NULL, 10);
	if (strcmp(words[1], "versions") == 0) {
		for (long version = 1; version <= number; version++)
			save(words[2], version);
		return 0;
	}
	if (strcmp(words[1], "p99") == 0)
		return printf("%.1f\n", p99_during(words[2], words + 3) * 1e6) < 0;
	if (strcmp(words[1], "longest") == 0)
		return printf("%.2f\n", longest_during(words[2], words + 3) * 1e3) < 0;
	if (strcmp(words[1], "snapshots") == 0)
		return printf("%.1f\n", snapshot_rate(words[2], number)) < 0;
	const double start = now();
	for (int i = 0; i < READS; i++)
		expect(words[2], number);
	return printf("%.0f\n", READS / (now() - start)) < 0;
}
